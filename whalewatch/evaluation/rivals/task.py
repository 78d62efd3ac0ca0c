"""What a rival is given, what it gives back, and how its memory is charged."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from counter_hw.wiring import Wiring
from flow_data.keys import key_bytes
from whale_base.arrays import Floats, Ints
from whale_base.draws import derive_seed
from whalewatch.evaluation.recording import Recording

Weights = NDArray[np.int32]
Fingerprint = int | Literal["key"]
"""What tells an entry's flow from the others: so many bits of a hash, or the whole key."""

_LENGTH_BYTES = 2


@dataclass(frozen=True)
class Costs:
    """What a meter took over the whole traffic."""

    sram_bytes: int
    writes: int
    export_bytes: int
    polls: int = 1
    ring_bytes: int = 0
    """The most that waited to be exported; see `Task.ring_bytes`."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """One way of reading a meter: the packets or bytes of every flow (n,), and the costs."""

    reading: str
    amounts: Floats
    costs: Costs
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Task:
    """Find the `top` flows of a recording with `budget` bytes of SRAM and `export` bytes of export.

    No counter has more than `width` bits.
    """

    recording: Recording
    budget: int
    export: int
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

    @cached_property
    def weights(self) -> Weights:
        """What each packet adds to its flow: 1, or its bytes."""
        lengths = self.recording.lengths
        return np.ones(self.packets, np.int32) if lengths is None else lengths

    @cached_property
    def total(self) -> int:
        """The weight of all packets."""
        return int(self.recording.amounts.sum())

    @property
    def typical(self) -> int:
        """The weight of the mean packet."""
        return max(self.total // max(self.packets, 1), 1)

    def counter_bits(self, bits: int) -> int:
        """The width of a counter that holds about 2 ** `bits` mean packets."""
        return min(bits + self.typical.bit_length() - 1, self.width)

    def flow_bits(self, polls: int) -> int:
        """The width that holds any flow from one reset to the next: a hint from the truth."""
        rows, weights = self.recording.rows, self.weights
        sizes = (np.bincount(rows[e], weights[e]).max(initial=1) for e in self.epochs(polls))
        return min(int(max(sizes)).bit_length(), self.width)

    def epochs(self, polls: int) -> list[slice]:
        """The packets from each reset to the next, in equal numbers."""
        return [slice(*ends) for ends in pairwise(np.arange(polls + 1) * self.packets // polls)]

    @cached_property
    def key_size(self) -> float:
        """The bytes of a key, stored or exported: the flows' mean."""
        return key_bytes(self.recording.keys) / self.flows if self.flows else 1.0

    @property
    def sample_size(self) -> float:
        """The bytes of one exported packet: its key, and its length if bytes are counted."""
        return self.key_size + _LENGTH_BYTES * (self.recording.unit == "bytes")

    def fingerprint_bits(self, fingerprint: Fingerprint) -> int:
        """The SRAM that a fingerprint takes."""
        return math.ceil(8 * self.key_size) if fingerprint == "key" else fingerprint

    def fingerprints(self, fingerprint: Fingerprint) -> Ints:
        """Each flow's fingerprint, shape (n,). One of 63 bits stands in for a whole key."""
        return self._hashes & (1 << (63 if fingerprint == "key" else fingerprint)) - 1

    @cached_property
    def _hashes(self) -> Ints:
        wiring = Wiring(1, 1, int(self.seed_for("fingerprints")))
        return wiring.hashes(self.recording.keys).view(np.int64)

    def hashed(self, cells: int, depth: int, purpose: str = "wiring") -> Ints:
        """For each flow, one cell in each of `depth` rows that share `cells`, shape (n, depth)."""
        return Wiring(cells, depth, int(self.seed_for(purpose))).columns(self.recording.keys)

    def seed_for(self, purpose: str) -> np.uint64:
        """The seed of one random stream."""
        return np.uint64(derive_seed(self.seed, purpose))

    @cached_property
    def luck(self) -> NDArray[np.float32]:
        """As many draws from (0, 1] as there are packets, to choose what is exported."""
        return 1 - np.random.default_rng(self.seed_for("luck")).random(self.packets, np.float32)

    def by_flow(self, packets: Ints, amounts: Floats | Ints) -> Floats:
        """`amounts` (k,) added up by the flows of the packets at positions `packets` (k,)."""
        return np.bincount(self.recording.rows[packets], amounts, self.flows).astype(np.float64)

    def ring_bytes(self, streamed: float, named_at: Ints) -> int:
        """The most of `streamed` bytes that wait between two of the scenario's polls.

        They are taken to leave in step with the keys, which leave at the packets `named_at`.
        """
        polls = np.searchsorted(self.recording.polled, named_at, "right")
        return math.ceil(streamed * int(np.bincount(polls).max(initial=0)) / max(len(named_at), 1))


def whole_bytes(bits: int) -> int:
    """The bytes that hold `bits` bits."""
    return -(-bits // 8)


def record_bytes(cells: int, bits: int = 0) -> int:
    """The bytes of a record that points at one of `cells` and says `bits` bits about it."""
    return whole_bytes(cells.bit_length() + bits)
