"""The error that every package raises for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """Word the complaint about a name that is not one of `valid`, with the nearest that is."""
    choices = list(valid)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {what} {name!r}; {hint}" if choices else f"unknown {what} {name!r}"


def require_range(name: str, value: int, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if not (hasattr(value, "__index__") and low <= value <= high):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
