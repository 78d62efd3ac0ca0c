"""Flags that several commands take together, and receive as one argument."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

Run = Callable[..., None]
"""The function behind a command."""


def with_flags(
    argument: str, flags: Mapping[str, tuple[Any, object]], combine: Callable[..., object]
) -> Callable[[Run], Run]:
    """Give a command `flags`, each an annotation and a default. Its `argument` combines them."""
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag)
        for name, (flag, default) in flags.items()
    ]

    def decorate(command: Run) -> Run:
        @wraps(command)
        def run(*arguments: Any, **named: Any) -> None:
            given = {flag.name: named.pop(flag.name, flag.default) for flag in added}
            command(*arguments, **named, **{argument: combine(**given)})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != argument]
        run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in own + added}
        return run

    return decorate
