"""What the readers yield: flow keys with their timestamps as the file gives them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flow_data.keys import Keys
from whale_base.arrays import Floats, Ints

BATCH = 1 << 15
"""The most rows in a batch."""
SECOND = 10**9
LATEST = 2**32 * SECOND
"""Timestamps are nanoseconds since 1970, below this (the year 2106), or else `NO_TIME`."""
NO_TIME = -1
PACKETS, SPAN = range(2)


class Records(NamedTuple):
    """Amounts of traffic with no times. A key may come more than once."""

    keys: Keys
    """Shape (n, 5)."""
    packets: Ints
    """At least 1 each, shape (n,)."""
    bytes: Ints | None
    """IP bytes, shape (n,); None if the trace has none."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Packets, or flow records if `sizes` is given."""

    stamps: Ints
    """When each packet came or each record starts, shape (n,)."""
    keys: Keys
    """Shape (n, 5)."""
    sizes: Ints | None = None
    """Each record's PACKETS (at least 1) and SPAN (in nanoseconds), shape (n, 2)."""
    bytes: Ints | None = None
    """The IP bytes of each packet or record, shape (n,); None if the input has none."""

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: slice | Ints) -> "Batch":
        sizes, lengths = (None if c is None else c[rows] for c in (self.sizes, self.bytes))
        return Batch(self.stamps[rows], self.keys[rows], sizes, lengths)

    @property
    def packets(self) -> Ints:
        """The packets that each row stands for."""
        return np.ones(len(self), np.int64) if self.sizes is None else self.sizes[:, PACKETS]

    @classmethod
    def join(cls, batches: "list[Batch]") -> "Batch":
        """The rows of batches that are all packets or all records."""
        sizes = [batch.sizes for batch in batches if batch.sizes is not None]
        lengths = [batch.bytes for batch in batches if batch.bytes is not None]
        return cls(
            np.concatenate([batch.stamps for batch in batches]),
            np.concatenate([batch.keys for batch in batches]),
            np.concatenate(sizes) if sizes else None,
            np.concatenate(lengths) if lengths else None,
        )

    def scaled(self, rates: Floats | int) -> "Batch":
        """As records, with each packet standing for `rates` of them."""

        def times(counts: Ints) -> Ints:
            whole = np.floor(rates).astype(np.int64)
            return np.asarray(counts * whole + np.rint(counts * (rates - whole)).astype(np.int64))

        spans = np.zeros(len(self), np.int64) if self.sizes is None else self.sizes[:, SPAN]
        lengths = None if self.bytes is None else times(self.bytes)
        return Batch(self.stamps, self.keys, np.column_stack([times(self.packets), spans]), lengths)

    def pieces(self, size: int = BATCH) -> "Iterator[Batch]":
        return (self[at : at + size] for at in range(0, len(self), size))
