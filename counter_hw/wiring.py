"""Which counters each flow is wired to."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from counter_hw import parvaresh_vardy
from flow_data.hashing import SALTS, hash_key
from flow_data.keys import Keys, as_keys
from flow_data.table import KeyTable
from whale_base.arrays import Ints, Words
from whale_base.draws import draw
from whale_base.errors import InputError, require_range, unknown
from whale_base.kernels import inline, kernel

if TYPE_CHECKING:
    from scipy.sparse import csc_array

MAX_COUNTERS = 1 << 20
MAX_DEGREE = 64
MULTIPLIERS, FIRST, SIZE = range(3)  # the columns of `Wiring.stages`

WiringKind = Literal["hashed", "biregular", "parvaresh-vardy"]


@dataclass(frozen=True)
class Wiring:
    """A bipartite graph in which every flow has `degree` distinct counters out of `counters`.

    The counters are cut into `degree` stages of nearly equal size, and a flow has one in each.

    - "hashed": a seeded hash of the flow key picks it, and the device stores no table.
    - "biregular": each stage deals out the declared flows evenly, in a seeded random order.
    - "parvaresh-vardy": an explicit code of the flow's place in the declared table picks it.
    """

    counters: int
    degree: int
    seed: int = 0
    kind: WiringKind = "hashed"

    def __post_init__(self) -> None:
        require_range("counters", self.counters, 1, MAX_COUNTERS)
        require_range("degree", self.degree, 1, MAX_DEGREE)
        require_range("the wiring seed", self.seed, 0, 2**64 - 1)
        if self.kind not in get_args(WiringKind):
            raise InputError(unknown("wiring", self.kind, get_args(WiringKind)))
        if self.degree > self.counters:
            raise InputError(
                f"degree {self.degree} needs at least as many counters, not {self.counters}"
            )
        if self.kind == "parvaresh-vardy":
            parvaresh_vardy.evaluations(self.counters, self.degree)

    @cached_property
    def stages(self) -> Words:
        """For each stage its multipliers, first counter and size, shape (degree, 3)."""
        return _stages(self.counters, np.uint64(self.seed), np.empty((self.degree, 3), np.uint64))

    def hashes(self, keys: Keys) -> Words:
        """Each key's 64-bit hash under this wiring's seed, shape (n,)."""
        keys = as_keys(keys)
        return _key_hashes(keys, np.uint64(self.seed), np.empty(len(keys), np.uint64))

    def columns(self, keys: Keys, declared: Keys | None = None) -> Ints:
        """Each flow's counters in rising order, shape (n, degree).

        Wirings other than "hashed" also need `declared`, the device's whole flow table.
        """
        if self.kind == "hashed":
            hashes = self.hashes(keys)
            columns = np.empty((len(hashes), self.degree), np.int64)
            return _hashed_columns(hashes, self.stages, columns)
        return self.table(declared).columns(keys)

    def table(self, declared: Keys | None) -> "WiringTable":
        """The counters of every declared flow."""
        if declared is None:
            raise InputError(f"{self.kind} wiring needs a declared flow table")
        flows = KeyTable.of(declared)
        if self.kind == "parvaresh-vardy":
            wired = parvaresh_vardy.columns(len(flows), self.counters, self.degree)
        else:
            wired = (
                self._dealt(flows.keys) if self.kind == "biregular" else self.columns(flows.keys)
            )
        return WiringTable(flows, wired)

    def table_bytes(self, flows: int) -> int:
        """SRAM that stores the wiring of `flows` flows; only "biregular" cannot be computed."""
        bits = sum((int(size) - 1).bit_length() for size in self.stages[:, SIZE])
        return -(-flows * bits // 8) if self.kind == "biregular" else 0

    def _dealt(self, keys: Keys) -> Ints:
        hashes = self.hashes(keys)
        wired = np.empty((len(keys), self.degree), np.int64)
        for stage, (multiplier, first, size) in enumerate(self.stages.tolist()):
            order = np.argsort(hashes * np.uint64(multiplier), kind="stable")
            wired[order, stage] = first + np.arange(len(keys)) % size
        return wired

    def matrix(self, keys: Keys, declared: Keys | None = None) -> "csc_array[np.float64]":
        """The 0/1 matrix F, shape (counters, n)."""
        from scipy.sparse import csc_array  # slow to import, and a device has no use for it

        rows = self.columns(keys, declared).ravel()
        starts = np.arange(0, rows.size + 1, self.degree)
        return csc_array((np.ones(rows.size), rows, starts), shape=(self.counters, len(keys)))


@dataclass(frozen=True, eq=False)
class WiringTable:
    """Declared flows, and the counters of each, shape (n, degree)."""

    flows: KeyTable
    wired: Ints

    def rows(self, keys: Keys) -> Ints:
        """Each key's row in `wired`."""
        rows = self.flows.find(keys)
        if (rows < 0).any():
            raise InputError("a flow that is not declared has no counters under this wiring")
        return rows

    def columns(self, keys: Keys) -> Ints:
        """Each key's counters, shape (n, degree)."""
        return self.wired[self.rows(keys)]


@inline
def stage_offset(key_hash: np.uint64, multipliers: np.uint64, size: np.uint64) -> np.uint32:
    """The counter that a key's hash picks in a stage, counted from the stage's first.

    All of it is 32-bit arithmetic, which a processor does for eight packets at once.
    """
    high = np.uint32(key_hash >> np.uint64(32)) * np.uint32(multipliers >> np.uint64(32))
    word = np.uint32(high + np.uint32(key_hash) * np.uint32(multipliers))
    return np.uint32(np.uint64(word) * np.uint64(np.uint32(size)) >> np.uint64(32))


# These fill arrays they are given: loading a kernel that allocates imports much more of Numba.
@kernel
def _stages(counters: int, seed: np.uint64, stages: Words) -> Words:
    degree = len(stages)
    for stage in range(degree):
        first = stage * counters // degree
        stages[stage, MULTIPLIERS] = draw(seed, SALTS + stage) | np.uint64(1 << 32 | 1)
        stages[stage, FIRST] = first
        stages[stage, SIZE] = (stage + 1) * counters // degree - first
    return stages


@kernel
def _hashed_columns(hashes: Words, stages: Words, columns: Ints) -> Ints:
    for row in range(len(hashes)):
        for stage in range(len(stages)):
            offset = stage_offset(hashes[row], stages[stage, MULTIPLIERS], stages[stage, SIZE])
            columns[row, stage] = stages[stage, FIRST] + offset
    return columns


@kernel
def _key_hashes(keys: Keys, seed: np.uint64, hashes: Words) -> Words:
    for row in range(len(keys)):
        hashes[row] = hash_key(keys, row, seed)
    return hashes
