"""What traffic is measured in."""

from typing import Literal, get_args

from whale_base.errors import InputError, unknown

Unit = Literal["packets", "bytes"]
"""Bytes are IP bytes: IPv4's total length, or IPv6's payload length and 40."""
UNITS: tuple[Unit, ...] = get_args(Unit)
MAX_LENGTH = (1 << 24) - 1
"""The most bytes in a packet. Offloading makes packets of far more than 65,535."""


def as_unit(name: str) -> Unit:
    """The unit that a user named."""
    if name == "bits":
        raise InputError("the unit is packets or bytes; people are shown bytes as bits a second")
    if name not in UNITS:
        raise InputError(unknown("unit", str(name)[:100], UNITS))
    return name
