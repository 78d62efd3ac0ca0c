"""What a cache bank is, and what it costs."""

from dataclasses import dataclass, replace
from typing import Self

from counter_hw.kind import Document, Spec
from flow_data.units import UNITS, Unit, as_unit
from whale_base.errors import InputError, require_range

REGISTER_BYTES = 32
"""A cache's state outside its buckets: packets, bytes, reports made, and the end of eagerness."""
MAX_SRAM = 1 << 20
MAX_CACHES = 1024
MAX_ENTRIES = 1 << 20
_BUCKETS = {"packets": (16, 64), "bytes": (8, 56)}  # entries and bytes


def least_sram(unit: Unit) -> int:
    """The bytes of a cache with one bucket."""
    return REGISTER_BYTES + _BUCKETS[as_unit(unit)][1]


@dataclass(frozen=True)
class CacheSpec(Spec):
    """`caches` caches, such as one for each CPU, each within `sram` bytes.

    A cache whose `unit` is bytes counts packets too.
    """

    sram: int = 4096
    unit: Unit = "packets"
    caches: int = 1
    mode = "cache"

    def __post_init__(self) -> None:
        require_range("a cache's SRAM in bytes", self.sram, least_sram(self.unit), MAX_SRAM)
        require_range("the number of caches", self.caches, 1, MAX_CACHES)
        if self.slots > MAX_ENTRIES:
            raise InputError(f"a bank's caches may have {MAX_ENTRIES:,} entries in all")

    @property
    def ways(self) -> int:
        """Entries in a bucket."""
        return _BUCKETS[self.unit][0]

    @property
    def bucket_bytes(self) -> int:
        """The memory that one packet reads and writes."""
        return _BUCKETS[self.unit][1]

    @property
    def tally_type(self) -> str:
        """How memory holds an entry's tally, as NumPy spells it."""
        return "<u4" if self.unit == "bytes" else "u1"

    @property
    def buckets(self) -> int:
        """Buckets in each cache."""
        return (self.sram - REGISTER_BYTES) // self.bucket_bytes

    @property
    def entries(self) -> int:
        """Entries in each cache."""
        return self.buckets * self.ways

    @property
    def slots(self) -> int:
        """Entries in all the caches, which a reader numbers as one."""
        return self.caches * self.entries

    @property
    def units(self) -> tuple[Unit, ...]:
        return UNITS if self.unit == "bytes" else ("packets",)

    @property
    def sram_bytes(self) -> int:
        return self.caches * (REGISTER_BYTES + self.buckets * self.bucket_bytes)

    @property
    def writes_per_packet(self) -> float:
        return 1.0

    @property
    def names_flows(self) -> bool:
        return True

    def single(self) -> Self:
        return replace(self, caches=1)

    def reseeded(self) -> Self:
        return self  # the seed is the device's own, and no reader needs it

    def document(self) -> Document:
        return {"mode": self.mode, "sram": self.sram, "unit": self.unit, "caches": self.caches}
