"""Why a well-formed query has no answer. A malformed one raises `InputError`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from whale_base.errors import InputError


class NotFoundError(Exception):
    """There is no such router, flow or stretch of history."""


class NotReadyError(Exception):
    """The router has no data yet."""


class BusyError(Exception):
    """The service has more work than it can do soon."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put `place` before the message of an `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from None


def cause(complaint: Mapping[str, Any]) -> str:
    """The words of one of pydantic's complaints, without the value, which may be a secret."""
    return str(complaint["msg"]).removeprefix("Value error, ").removeprefix("Input ")
