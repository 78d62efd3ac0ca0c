"""Acting when a kernel turns out not to be compiled yet, as after an install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_actions: list[Callable[[], None]] = []


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Run `action` once, on whichever thread first has to compile a kernel within the block."""
    _actions.append(action)
    try:
        yield
    finally:
        with suppress(ValueError):
            _actions.remove(action)


def about_to_compile() -> None:
    """Run the actions that wait for this."""
    while _actions:
        _actions.pop(0)()
