"""One cache, and what a packet does to it."""

import numpy as np
from numpy.typing import NDArray

from counter_hw.cache.bucket import LANES, LIFE
from counter_hw.cache.layout import MERIT_SHIFT, NAMED, REPORT_WORDS
from counter_hw.cache.spec import CacheSpec
from counter_hw.cache.update import EAGER_UNTIL, PACKETS, TOTAL_BYTES, update
from counter_hw.kind import packet_rows
from flow_data.keys import Keys, as_keys
from whale_base.arrays import Ints
from whale_base.errors import InputError

QUIET = 100
"""Packets a second up to which a link is quiet, and the packets then named without waiting."""
MAX_AMOUNT = 1 << 62
"""The most segments or bytes in one update, which may stand for a whole flow record."""

_SCRATCH = 4096
_Bytes = NDArray[np.uint8]


class CacheMemory:
    """The cache numbered `index` of a bank. `seed` places flows and drives its random draws.

    Its state depends only on the packets and their order, not on how they are cut into calls.
    """

    def __init__(self, spec: CacheSpec, seed: int = 0, index: int = 0) -> None:
        self.spec = spec
        self._seed = np.uint64(seed)
        self._index = index
        self._fingerprints = np.zeros((spec.buckets, LANES), np.uint16)
        self._standings = np.zeros((spec.buckets, LANES), np.uint16)
        self._tallies = np.zeros(spec.buckets * LANES, np.int64)
        self._registers = np.array([0, 0, QUIET], np.int64)
        self._scratch = np.empty((_SCRATCH, REPORT_WORDS), np.int64)

    @property
    def totals(self) -> tuple[int, int]:
        """Packets and bytes since boot."""
        return int(self._registers[PACKETS]), int(self._registers[TOTAL_BYTES]) % 2**64

    def be_eager(self) -> None:
        """Name the flows of the next `QUIET` packets for certain."""
        self._registers[EAGER_UNTIL] = self._registers[PACKETS] + QUIET

    def update(
        self,
        keys: Keys,
        rows: Ints | None = None,
        lengths: Ints | None = None,
        segments: Ints | None = None,
    ) -> Ints:
        """Count a packet for each of `keys`, or of `keys[rows]`, and return the reports made.

        A packet that offloading has merged stands for its `segments`, and has all their bytes.
        """
        keys = as_keys(keys)
        count = len(keys if rows is None else rows)
        packets = (
            None if rows is None else packet_rows(keys, rows),
            _amounts("length", lengths, count, 0) if self.spec.unit == "bytes" else None,
            None if segments is None else _amounts("number of segments", segments, count, 1),
        )
        state = self._fingerprints, self._standings, self._tallies, self._registers
        design = self.spec.ways, self._seed, self._index
        done, reports = 0, [self._scratch[:0]]
        while done < count:
            done, made = update(*state, *design, keys.ravel(), *packets, done, count, self._scratch)
            reports.append(self._scratch[:made].copy())
        return np.concatenate(reports)

    def image(self) -> _Bytes:
        """The buckets as memory holds them, shape (buckets, bytes in a bucket)."""
        tallies, named = np.divmod(self._tallies.reshape(-1, LANES), 2)
        life, merit = np.divmod(self._standings, LIFE)
        fields = (
            self._fingerprints.astype("<u2"),
            (NAMED * named | merit // LANES << MERIT_SHIFT | life).astype(np.uint8),
            tallies.astype(self.spec.tally_type),
        )
        return np.hstack([field[:, : self.spec.ways].view(np.uint8) for field in fields])


def _amounts(what: str, amounts: Ints | None, packets: int, least: int) -> Ints:
    whole = None if amounts is None else np.ascontiguousarray(amounts, np.int64)
    if whole is None or whole.shape != (packets,):
        raise InputError(f"this cache needs one {what} for each packet")
    if packets and not least <= whole.min() <= whole.max() <= MAX_AMOUNT:
        raise InputError(f"a packet's {what} must be from {least} to {MAX_AMOUNT:,}")
    return whole
