"""Shared counters as a snapshot shows them, and what they counted in a window."""

from dataclasses import dataclass

import numpy as np

from counter_hw.kind import Counts, Document, State
from counter_hw.mismatch import MismatchError
from counter_hw.shared.spec import BankSpec
from whale_base.arrays import Words
from whale_base.errors import InputError


@dataclass(frozen=True, eq=False)
class BankCounts(Counts):
    """One bank's increments in a window: for each counter, and by the 64-bit total."""

    spec: BankSpec
    counts: Words
    total: int
    squares: int = 0

    @property
    def missing(self) -> int:
        """Increments the counters do not show, because they saturated or wrapped unseen."""
        return (self.total - int(self.counts.sum())) % 2**64

    @property
    def packets(self) -> float:
        """`amount`, for a bank that counts packets."""
        if self.spec.unit != "packets":
            raise InputError("this bank counts bytes, not packets")
        return self.amount

    @property
    def amount(self) -> float:
        """The packets or bytes that the bank's total stands for: exact unless it is sliced."""
        return self.total * self.spec.packets_per_count / self.spec.wiring.degree

    def __add__(self, other: "BankCounts") -> "BankCounts":
        total, squares = self.total + other.total, self.squares + other.squares
        return BankCounts(self.spec, self.counts + other.counts, total, squares)

    def losses(self) -> dict[str, str]:
        if not self.missing:
            return {}
        lost = f"lost {self.missing:,} of {self.total:,} increments"
        if self.spec.overflow == "wrap":
            return {"wrapped": f"{lost} to unseen wraps; poll more often or use wider counters"}
        return {"saturated": f"{lost} to saturated counters; use wider counters"}

    def export_bytes(self, polls: int) -> int:
        return polls * self.spec.sram_bytes

    def words(self) -> Words:
        sums = [self.total % 2**64] + [min(self.squares, 2**64 - 1)] * self.spec.keeps_squares
        return np.concatenate([np.array(sums, np.uint64), self.counts])

    @classmethod
    def from_words(cls, spec: BankSpec, words: Words) -> tuple["BankCounts", Words]:
        """Read what `words` gave, and return what follows it too."""
        first = 1 + spec.keeps_squares
        sums, counts, rest = np.split(words, [first, first + spec.wiring.counters])
        return cls(spec, counts, *sums.tolist()), rest


@dataclass(frozen=True, eq=False)
class BankState(State):
    """A bank's counters since boot, at their real width, and its 64-bit total of increments."""

    spec: BankSpec
    counters: Words
    total: int
    squares: int = 0

    @classmethod
    def narrowed(cls, spec: BankSpec, counts: Words, total: int, squares: int = 0) -> "BankState":
        """The state of a bank whose counters were incremented `counts` times."""
        narrow = np.bitwise_and if spec.overflow == "wrap" else np.minimum
        return cls(spec, narrow(counts, np.uint64(spec.largest)), total % 2**64, squares % 2**64)

    def at_boot(self) -> "BankState":
        return BankState(self.spec, np.zeros_like(self.counters), 0)

    def document(self) -> Document:
        sums = {"total": self.total} | (
            {"squares": self.squares} if self.spec.keeps_squares else {}
        )
        return {**self.spec.document(), **sums, "counters": self.counters.tolist()}

    def __sub__(self, earlier: "BankState") -> BankCounts:
        counts = (self.counters - earlier.counters) & np.uint64(self.spec.largest)
        total = (self.total - earlier.total) % 2**64
        fell = self.spec.overflow == "saturate" and bool((self.counters < earlier.counters).any())
        missing = total - sum_exactly(counts)
        whole_wraps = self.spec.overflow == "saturate" or missing % 2**self.spec.width == 0
        if fell or total >= 2**63 or missing < 0 or not whole_wraps:
            raise MismatchError("corrupt", "a bank's counters contradict its total of increments")
        return BankCounts(self.spec, counts, total, (self.squares - earlier.squares) % 2**64)

    def __add__(self, other: "BankState") -> "BankState":
        counts = self.counters + other.counters
        if self.spec.overflow == "saturate":
            counts[counts < self.counters] = self.spec.largest  # the sum passed 64 bits
        return BankState.narrowed(
            self.spec, counts, self.total + other.total, self.squares + other.squares
        )


def sum_exactly(counts: Words) -> int:
    """The sum of 64-bit counts, which need not fit in 64 bits."""
    return (int((counts >> 32).sum()) << 32) + int((counts & 0xFFFFFFFF).sum())
