"""Keeping programs working that were written against an earlier name."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type[Any])


def earlier_arguments(**present: str) -> Callable[[_Class], _Class]:
    """Let a class's constructor also take `earlier=value` for each `earlier="present"` given."""

    def decorate(cls: _Class) -> _Class:
        construct = cls.__init__

        @wraps(construct)
        def init(self: object, *values: object, **named: object) -> None:
            renamed = {present[name]: named.pop(name) for name in present.keys() & named.keys()}
            construct(self, *values, **named | renamed)

        cls.__init__ = init
        return cls

    return decorate
