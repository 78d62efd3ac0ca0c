"""Batches of arrivals, and merging several streams of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from whale_base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Packets in time order: when each arrives, and its flow's row in the router's key table."""

    times: Floats
    rows: Ints
    lengths: Ints | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: slice | Ints) -> "Arrivals":
        lengths = None if self.lengths is None else self.lengths[chosen]
        return Arrivals(self.times[chosen], self.rows[chosen], lengths)

    def split(self, count: int) -> tuple["Arrivals", "Arrivals"]:
        """The first `count` packets, and the rest."""
        return self[:count], self[count:]

    def before(self, time: float) -> int:
        """How many arrive before `time`."""
        return int(self.times.searchsorted(time))


NONE = Arrivals(np.empty(0), np.empty(0, np.int64))


class Feed(Protocol):
    """A source of packets."""

    def take(self, until: float, limit: int) -> Arrivals:
        """Up to `limit` next packets from before `until`; none only if there are none."""


def merge(streams: Sequence[Feed], until: float, limit: int) -> Iterator[Arrivals]:
    """Every packet before `until`, in time order, in batches of at most `limit` a stream."""
    heads = [(stream, NONE) for stream in streams]
    while True:
        heads = [(stream, head or stream.take(until, limit)) for stream, head in heads]
        heads = [(stream, head) for stream, head in heads if head]
        if not heads:
            return
        # A stream may yet bring anything after its last packet so far.
        safe = np.nextafter(min(head.times[-1] for _, head in heads), np.inf)
        parts = [head.split(head.before(safe)) for _, head in heads]
        heads = [(stream, rest) for (stream, _), (_, rest) in zip(heads, parts, strict=True)]
        yield _in_order([ready for ready, _ in parts if ready])


def _in_order(batches: list[Arrivals]) -> Arrivals:
    if len(batches) == 1:
        return batches[0]
    times = np.concatenate([batch.times for batch in batches])
    rows = np.concatenate([batch.rows for batch in batches])
    lengths = [batch.lengths for batch in batches if batch.lengths is not None]
    joined = Arrivals(times, rows, np.concatenate(lengths) if lengths else None)
    return joined[times.argsort(kind="stable")]
