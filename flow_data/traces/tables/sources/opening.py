"""Telling which kind of container a table is in."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

from flow_data.traces.options import TraceOptions
from flow_data.traces.streams import Stream
from flow_data.traces.tables.layouts.layout import Layout
from flow_data.traces.tables.rows import Chunk
from flow_data.traces.tables.sources.delimited import Delimited
from flow_data.traces.tables.sources.heading import find_heading
from flow_data.traces.tables.sources.logs import read_log
from flow_data.traces.tables.sources.objects import read_objects
from flow_data.traces.tables.sources.text import Lines, pieces
from flow_data.traces.tally import Notes

_JSON = re.compile(
    r"(?P<title>(?:[^\n{]{0,200}\n){0,5}?)[ \t]*(?:(?:\[\s*)?\{\s*(?:\"|\Z)|\[\s*\Z)"
)


def open_source(
    stream: Stream, file: IO[bytes] | None, options: TraceOptions, notes: Notes
) -> tuple[Layout, Iterator[Chunk], str]:
    """A table's first layout, its chunks, and the word for a place in it."""
    if stream.peek(4) == b"PAR1":
        from flow_data.traces.tables.sources.parquet import read_parquet

        return *read_parquet(stream, file, options), "row"
    text = pieces(stream)
    head = next(text, "")
    if json := _JSON.match(head):
        untitled = "\n" * json["title"].count("\n") + head[json.end("title") :]
        return *read_objects(chain([untitled], text), options, notes), "line"
    lines = Lines(chain([head], text))
    heading = find_heading(lines, options, notes)
    if heading is None:
        return *read_log(lines, options, notes), "line"
    return heading.layout, iter(Delimited(lines, heading, options, notes)), "line"
