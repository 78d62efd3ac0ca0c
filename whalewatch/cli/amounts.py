"""Sizes and shares as people type them in flags."""

import re

from whale_base.errors import InputError

_BYTES = re.compile(r"(\d{1,12}(?:\.\d+)?) *(?:([km])i?)?b?", re.IGNORECASE | re.ASCII)
_SHARE = re.compile(r"([\d.]+(?:e-?\d{1,3})?) *(%?)", re.IGNORECASE | re.ASCII)


def parse_bytes(flag: str, text: str, low: int, high: int) -> int:
    """Bytes from `low` to `high`. K and M are binary, as they are for SRAM.

    >>> [parse_bytes("--budgets", text, 1, 1 << 20) for text in ("512", "4K", "1.5 KiB", "1MB")]
    [512, 4096, 1536, 1048576]
    """
    if not (match := _BYTES.fullmatch(text.strip())):
        raise InputError(f"{flag} takes sizes such as 512, 4K or 1M, not {text!r}")
    count = int(float(match[1]) * {"": 1, "k": 1 << 10, "m": 1 << 20}[(match[2] or "").lower()])
    if not low <= count <= high:
        raise InputError(f"{flag} must be from {low:,} to {high:,} bytes, not {text.strip()}")
    return count


def parse_share(flag: str, text: str) -> float:
    """A share strictly between 0 and 1, as a percentage or a fraction.

    >>> parse_share("--error", "5%"), parse_share("--error", "0.05")
    (0.05, 0.05)
    """
    match = _SHARE.fullmatch(text.strip())
    try:
        number = float(match[1] if match else "")
    except ValueError:
        raise InputError(f"{flag} takes a share such as 5% or 0.05, not {text!r}") from None
    share = number / 100 if text.strip().endswith("%") else number
    if 1 <= share == number < 100:
        raise InputError(f"{flag} {number:g} is ambiguous; write {number:g}% or {number / 100:g}")
    if not 0 < share < 1:
        raise InputError(f"{flag} must be above 0% and below 100%, not {text.strip()}")
    return share
