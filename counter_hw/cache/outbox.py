"""What a device keeps for its readers: the ring of a bank's latest reports."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from counter_hw.cache import layout
from counter_hw.cache.spec import CacheSpec
from counter_hw.cache.state import CacheState
from whale_base.arrays import Ints


class Outbox:
    """Holds the last `ring` reports of all a bank's caches, and makes the bank's states."""

    def __init__(self, spec: CacheSpec, ring: int) -> None:
        self._spec, self._ring = spec, ring
        # States share the rows, so none is ever overwritten: a full buffer gives way to a new one.
        self._rows, self._used = layout.no_rows(), 0
        self.cursor = 0

    def add(self, index: int, reports: Ints, lost: int = 0) -> None:
        """Take the next reports of cache `index`, which lost `lost` others just before them."""
        self.cursor += lost + len(reports)
        reports = reports[-self._ring :]
        if lost or self._used + len(reports) > len(self._rows):
            older = self._latest(0 if lost else self._ring - len(reports))
            self._rows = layout.no_rows(5 * (len(older) + len(reports)) // 4)
            self._rows[: len(older)], self._used = older, len(older)
        added = self._rows[self._used : self._used + len(reports)]
        added[:] = reports
        added[:, layout.SLOT] += index * self._spec.entries
        self._used += len(reports)

    def state(self, images: Mapping[int, NDArray[np.uint8]], packets: int, size: int) -> CacheState:
        """The bank's state, from its totals and, by index, the buckets of each cache in use."""
        held = [self._named_entries(index, images[index]) for index in sorted(images)]
        reports = self._latest(self._ring)
        first, entries = self.cursor - len(reports), np.concatenate([layout.no_rows(), *held])
        return CacheState(self._spec, packets, size % 2**64, first, reports, entries)

    def _latest(self, most: int) -> Ints:
        return self._rows[max(self._used - most, 0) : self._used]

    def _named_entries(self, index: int, image: NDArray[np.uint8]) -> Ints:
        spec = self._spec
        standings, tallies = np.hsplit(image[:, 2 * spec.ways :], [spec.ways])
        slots = np.flatnonzero(standings >= layout.NAMED)
        tallies = tallies.ravel().view(spec.tally_type)[slots].astype(np.int64)
        rows = layout.no_rows(len(slots))
        rows[:, layout.SLOT] = index * spec.entries + slots
        rows[:, layout.BYTES], rows[:, layout.COUNT] = np.divmod(tallies, layout.MOST_COUNT + 1)
        return rows
