"""What a rival is given, what it gives back, and how its memory is charged."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from counter_hw.wiring import Wiring
from flow_data.keys import key_bytes
from router_sim.scenario.model import DEFAULT_SAMPLING
from whale_base.arrays import Floats, Ints
from whale_base.draws import derive_seed
from whalewatch.evaluation.recording import Recording


@dataclass(frozen=True, eq=False)
class Attempt:
    """One setting's estimates: `packets` (k,) of the flows in rows `flows` (k,), and its costs."""

    settings: str
    flows: Ints
    packets: Floats | Ints
    sram_bytes: int
    writes: int
    """Counters or table entries written, over all packets."""
    key_export: int = 0
    """Bytes exported besides one read of the SRAM."""
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Task:
    """Find the `top` flows of a recording with `budget` bytes, in counters of `width` bits."""

    recording: Recording
    budget: int
    width: int
    top: int
    seed: int

    @property
    def flows(self) -> int:
        """How many flows there are."""
        return len(self.recording.keys)

    @property
    def packets(self) -> int:
        """How many packets there are."""
        return len(self.recording.rows)

    @property
    def flow_bits(self) -> int:
        """The bits that hold the largest flow's count: a hint for choosing narrow counters."""
        return int(self.recording.truth.packets.max(initial=1)).bit_length()

    @property
    def one_in(self) -> int:
        """The key sampling, which a rival may use even where the flows are declared."""
        return self.recording.scenario.key_sampling or DEFAULT_SAMPLING

    @cached_property
    def sampled(self) -> Ints:
        """The positions of the sampled packets: the very samples that Whalewatch gets."""
        return self.recording.sampled(self.one_in, self.seed)

    @cached_property
    def sample_bytes(self) -> int:
        """What the samples cost to export."""
        return key_bytes(self.recording.keys[self.recording.rows[self.sampled]])

    @cached_property
    def listed(self) -> Ints:
        """The rows of the flows in Whalewatch's key list: declared, or else sampled."""
        if self.recording.scenario.declares_flows:
            return np.arange(self.flows)
        return np.unique(self.recording.rows[self.sampled]).astype(np.int64)

    @cached_property
    def list_bytes(self) -> int:
        """What that list costs to export."""
        if self.recording.scenario.declares_flows:
            return key_bytes(self.recording.keys)
        return self.sample_bytes

    @cached_property
    def _key_size(self) -> float:
        return key_bytes(self.recording.keys) / self.flows if self.flows else 0.0

    def table_bytes(self, entries: int, counters: int = 1) -> int:
        """A table whose entries hold a key, at the flows' mean size, and `counters` counters."""
        return math.ceil(entries * self._entry_bytes(counters))

    def entries(self, counters: int = 1, share: float = 1.0) -> int:
        """How many such entries fit in a share of the budget."""
        return int(self.budget * share / self._entry_bytes(counters))

    def _entry_bytes(self, counters: int) -> float:
        return self._key_size + counters * self.width / 8

    def seed_for(self, purpose: str) -> np.uint64:
        """The seed of one random stream."""
        return np.uint64(derive_seed(self.seed, purpose))

    def hashed(self, cells: int, depth: int, purpose: str = "wiring") -> Ints:
        """For each flow, one cell in each of `depth` rows that share `cells`, shape (n, depth)."""
        return Wiring(cells, depth, int(self.seed_for(purpose))).columns(self.recording.keys)


def whole_bytes(bits: int) -> int:
    """The bytes that hold `bits` bits."""
    return -(-bits // 8)


def added_up(columns: Ints, amounts: Ints, cells: int) -> Ints:
    """Counters (cells,) after adding `amounts`, (n, 1) or (n, d), to each of `columns` (n, d)."""
    spread = np.broadcast_to(amounts, columns.shape)
    return np.bincount(columns.ravel(), spread.ravel(), cells).astype(np.int64)
