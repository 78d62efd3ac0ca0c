"""Sampled keys: as a snapshot lists them, and counted over a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from counter_hw.mismatch import MismatchError
from flow_data.keys import Keys
from flow_data.table import KeyTable
from flow_data.units import Unit
from whale_base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SampleCounts:
    """Distinct sampled keys (n, 5), how often each was sampled (n,), and the samples lost."""

    one_in: int
    keys: Keys
    counts: Ints
    lost: int = 0
    sums: Floats | None = None
    """Of each key's sampled lengths and of their squares, shape (n, 2), where lengths are kept."""

    @property
    def probability(self) -> float:
        """The chance that a packet is among `counts`, allowing for lost samples."""
        received = int(self.counts.sum())
        return (received / (received + self.lost) if self.lost else 1.0) / self.one_in

    def amounts(self, unit: Unit) -> Floats:
        """The packets or bytes that were sampled of each key, shape (n,)."""
        if unit == "bytes" and self.sums is not None:
            return self.sums[:, 0]
        return self.counts.astype(np.float64)

    def merged(self) -> "SampleCounts":
        """The same samples, where keys may be listed more than once, with each key listed once."""
        table = KeyTable()
        rows, sums = table.add(self.keys, self.counts), self.sums
        if sums is not None:
            sums = np.stack([np.bincount(rows, own, len(table)) for own in sums.T], 1, dtype=float)
        return replace(self, keys=table.keys, counts=table.counts, sums=sums)

    @staticmethod
    def join(parts: Sequence["SampleCounts"]) -> "SampleCounts":
        """The samples of windows that were sampled alike."""
        sums = [part.sums for part in parts if part.sums is not None]
        return SampleCounts(
            parts[0].one_in,
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.counts for part in parts]),
            sum(part.lost for part in parts),
            np.concatenate(sums) if sums else None,
        ).merged()


@dataclass(frozen=True, eq=False)
class SampledKeys:
    """Consecutive samples from the key ring, one row each; the first has cursor `first`."""

    one_in: int
    first: int
    keys: Keys
    lengths: Ints | None = None

    @property
    def cursor(self) -> int:
        """The cursor of the next sample, to pass to the next read."""
        return self.first + len(self.keys)

    def emptied(self, cursor: int) -> "SampledKeys":
        """The same sampler with no samples, and the next one at `cursor`."""
        lengths = None if self.lengths is None else self.lengths[:0].copy()
        return SampledKeys(self.one_in, cursor, self.keys[:0].copy(), lengths)

    def __add__(self, other: "SampledKeys") -> "SampledKeys":
        """The samples of two rings, as one ring would hold them."""
        lengths = [part.lengths for part in (self, other) if part.lengths is not None]
        keys, first = np.concatenate([self.keys, other.keys]), self.first + other.first
        return SampledKeys(self.one_in, first, keys, np.concatenate(lengths) if lengths else None)

    def since(self, cursor: int) -> SampleCounts:
        """Count the samples from `cursor` on, and those among them that the ring had lost."""
        if cursor > self.cursor:
            raise MismatchError("corrupt", "the key sampler's cursor went backwards")
        new, lost = slice(max(cursor - self.first, 0), None), max(self.first - cursor, 0)
        keys = self.keys[new]
        sums = None if self.lengths is None else self.lengths[new, None] ** np.array([1.0, 2.0])
        return SampleCounts(self.one_in, keys, np.ones(len(keys), np.int64), lost, sums).merged()
