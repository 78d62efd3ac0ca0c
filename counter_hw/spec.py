"""What a counter bank is, and what it costs."""

from dataclasses import dataclass
from typing import Literal, get_args

from counter_hw.wiring import Wiring
from whale_base.errors import InputError, require_range, unknown

Mode = Literal["sliced", "full", "scatter"]
Overflow = Literal["wrap", "saturate"]


@dataclass(frozen=True)
class BankSpec:
    """A bank's mode, wiring and counter width. Banks with equal specs add."""

    mode: Mode
    wiring: Wiring
    width: int = 32
    overflow: Overflow = "wrap"

    def __post_init__(self) -> None:
        if self.mode not in get_args(Mode):
            raise InputError(unknown("mode", self.mode, get_args(Mode)))
        if self.overflow not in get_args(Overflow):
            raise InputError(unknown("overflow", self.overflow, get_args(Overflow)))
        require_range("width", self.width, 8, 64)

    @property
    def largest(self) -> int:
        """The largest value a counter holds."""
        return (1 << self.width) - 1

    @property
    def packets_per_count(self) -> int:
        """How many of a flow's packets raise one of its counters by one, on average."""
        return {"full": 1, "scatter": self.wiring.degree, "sliced": self.wiring.counters}[self.mode]

    @property
    def writes_per_packet(self) -> float:
        """SRAM writes a packet, on average."""
        return self.wiring.degree / self.packets_per_count

    @property
    def sram_bytes(self) -> int:
        """The counters' memory, which is also what one poll of them exports."""
        return -(-self.wiring.counters * self.width // 8)
