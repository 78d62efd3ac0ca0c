"""The settings for reading a trace."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flow_data.key_choice import KeyChoice
from whale_base.errors import InputError, unknown

COLUMN_ROLES = (
    "src", "dst", "proto", "sport", "dport", "time", "date", "end", "end_date", "duration",
    "packets", "reverse_packets", "bytes", "reverse_bytes",
)  # fmt: skip
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class TraceOptions:
    """How to read a trace. Only `key` and `max_gap` apply to captures."""

    key: str = "5-tuple"
    """What a flow is; see `KeyChoice`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """A table's column for each role, by name or by number from 1: `{"src": "Client"}`."""
    max_gap: float = 600.0
    """A silence of more seconds than this is cut to one second, with a warning."""
    date_order: str | None = None
    """How a table means 01/02/24: "dmy", "mdy" or "ymd". Needed only where no date settles it."""

    def __post_init__(self) -> None:
        KeyChoice.parse(self.key)
        for role in self.columns:
            if role not in COLUMN_ROLES:
                raise InputError(unknown("column role", role, COLUMN_ROLES))
        if not self.max_gap > 0:
            raise InputError(f"max_gap must be a number of seconds above 0, not {self.max_gap!r}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"date_order must be dmy, mdy or ymd, not {self.date_order!r}")
