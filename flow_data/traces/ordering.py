"""Putting batches in time order, in bounded memory: merging files and sorting flow records."""

import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from flow_data.traces.batch import LATEST, Batch
from whale_base.arrays import Ints
from whale_base.errors import InputError

RUN_LENGTH = 1 << 18
_BLOCK = 1 << 11


@dataclass(frozen=True)
class Run:
    """Batches that are already in order, and that are not touched until time `start`."""

    start: int
    batches: Iterator[Batch]


class _Head:
    """What is left of a run's current batch."""

    def __init__(self, batch: Batch, rest: Iterator[Batch]) -> None:
        self.batch, self.rest = batch, rest
        # The earliest stamp still to come, so that one wild stamp holds nothing back.
        self.order: Ints = np.minimum.accumulate(batch.stamps[::-1])[::-1].copy()

    def take(self, horizon: int) -> tuple[Batch, Ints]:
        cut = int(np.searchsorted(self.order, horizon, side="right"))
        taken = self.batch[:cut], self.order[:cut]
        self.batch, self.order = self.batch[cut:], self.order[cut:]
        return taken


def merge(runs: list[Run]) -> Iterator[Batch]:
    """Interleave runs by time. Each keeps its own order, and ties go to the earlier run."""
    waiting = deque(sorted(runs, key=lambda run: run.start))
    heads: list[_Head] = []
    while waiting or heads:
        if not heads and len(waiting) == 1:
            yield from waiting.pop().batches
            return
        next_start = waiting[0].start if waiting else LATEST
        if all(head.order[0] > next_start for head in heads):
            heads += _head_of(waiting.popleft().batches)
            continue
        horizon = min(next_start, *(head.order[-1] for head in heads))
        parts, orders = zip(*(head.take(horizon) for head in heads), strict=True)
        if len(parts) == 1:
            yield parts[0]
        else:
            order = np.argsort(np.concatenate(orders), kind="stable")
            yield from Batch.join(list(parts))[order].pieces()
        heads = [new for old in heads for new in ([old] if len(old.batch) else _head_of(old.rest))]


def _head_of(batches: Iterator[Batch]) -> list[_Head]:
    batch = next(filter(len, batches), None)
    return [] if batch is None else [_Head(batch, batches)]


def sort_records(batches: Iterable[Batch], run_length: int = RUN_LENGTH) -> Iterator[Batch]:
    """Sort flow records by their start. Past `run_length` of them, runs wait on disk."""
    pieces = _sorted_pieces(batches, run_length)
    piece = next(pieces, None)
    if piece is not None and len(piece) < run_length:
        yield from piece.pieces()
    elif piece is not None:
        try:
            with tempfile.TemporaryFile() as spill:
                runs = [_spill(piece, spill)] + [_spill(piece, spill) for piece in pieces]
                yield from merge(runs)
        except OSError as error:
            raise InputError(
                f"cannot sort the flow records in a temporary file: {error.strerror}; "
                "set TMPDIR to a folder with 72 bytes free for each"
            ) from None


def _sorted_pieces(batches: Iterable[Batch], least: int) -> Iterator[Batch]:
    held: list[Batch] = []
    size = 0
    for batch in batches:
        held.append(batch)
        size += len(batch)
        if size >= least:
            yield _sorted(Batch.join(held))
            held, size = [], 0
    if size:
        yield _sorted(Batch.join(held))


def _sorted(batch: Batch) -> Batch:
    return batch[np.argsort(batch.stamps, kind="stable")]


def _spill(records: Batch, file: IO[bytes]) -> Run:
    assert records.sizes is not None
    start = file.tell()
    columns = [records.stamps, records.keys.view(np.int64), records.sizes, records.bytes]
    rows = np.column_stack([column for column in columns if column is not None])
    file.write(rows.data)
    return Run(int(records.stamps[0]), _read_back(file, start, *rows.shape))


def _read_back(file: IO[bytes], start: int, count: int, width: int) -> Iterator[Batch]:
    for done in range(0, count, _BLOCK):
        file.seek(start + 8 * width * done)
        data = file.read(8 * width * min(_BLOCK, count - done))
        rows = np.frombuffer(data, np.int64).reshape(-1, width)
        lengths = rows[:, 8].copy() if width > 8 else None
        yield Batch(rows[:, 0].copy(), rows[:, 1:6].astype(np.uint64), rows[:, 6:8].copy(), lengths)
