"""A cache bank at work in a simulated device."""

from counter_hw.cache.cache import QUIET, CacheMemory
from counter_hw.cache.outbox import Outbox
from counter_hw.cache.spec import CacheSpec
from counter_hw.cache.state import CacheState
from flow_data.keys import Keys
from whale_base.arrays import Floats, Ints
from whale_base.errors import InputError


class CacheBank:
    """One cache, with a ring of `ring` reports."""

    def __init__(self, spec: CacheSpec, seed: int, ring: int) -> None:
        if spec.caches != 1:
            raise InputError("a simulated bank has one cache; merge snapshots to have more")
        self.spec = spec
        self._cache, self._outbox = CacheMemory(spec, seed), Outbox(spec, ring)
        self._latched_packets = 0

    @property
    def reports_made(self) -> int:
        """How many since boot."""
        return self._outbox.cursor

    def update(
        self,
        keys: Keys,
        times: Floats | None = None,
        rows: Ints | None = None,
        lengths: Ints | None = None,
        segments: Ints | None = None,
    ) -> None:
        """Count packets; see `CacheMemory.update`. A cache needs no `times`."""
        self._outbox.add(0, self._cache.update(keys, rows, lengths, segments))

    def latch(self, seconds: float) -> None:
        """Note a latch, `seconds` after the last. After a quiet time, flows are named at once."""
        packets = self._cache.totals[0]
        if packets - self._latched_packets <= QUIET * seconds:
            self._cache.be_eager()
        self._latched_packets = packets

    def read(self) -> CacheState:
        """The bank as it stands, with all the reports that its ring holds."""
        return self._outbox.state({0: self._cache.image()}, *self._cache.totals)
