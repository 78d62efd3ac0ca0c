"""Parquet files, of which only the columns in use are read."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from flow_data.traces.batch import BATCH
from flow_data.traces.options import TraceOptions
from flow_data.traces.streams import CHUNK, Stream
from flow_data.traces.tables.layouts.layout import Layout, layout_of
from flow_data.traces.tables.rows import Chunk
from flow_data.traces.tables.sources.fields import flattened
from whale_base.errors import InputError


def read_parquet(
    stream: Stream, file: IO[bytes] | None, options: TraceOptions
) -> tuple[Layout, Iterator[Chunk]]:
    """Its index is at its end, so one that is piped or compressed goes to a temporary file."""
    if file is None:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the reader)
        while data := stream.take(CHUNK):
            file.write(data)
    with _naming_damage():
        reader = parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        names = list(flattened(reader.schema_arrow.empty_table()))
    layout = layout_of(names, options)
    return layout, _chunks(reader, layout, {at: names[at] for at in layout.used})


def _chunks(reader: Any, layout: Layout, wanted: dict[int, str]) -> Iterator[Chunk]:
    done = 0
    with _naming_damage():
        for batch in reader.iter_batches(BATCH, columns=list(wanted.values()), use_threads=False):
            table = pa.Table.from_batches([batch])
            table.validate(full=True)
            cells, rows = flattened(table), np.arange(done + 1, done + 1 + len(batch))
            yield Chunk(layout, rows, {at: cells[name] for at, name in wanted.items()})
            done += len(batch)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"it is a Parquet file that is damaged or cut off ({cause})") from None
