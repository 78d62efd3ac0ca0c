"""The flags of the two commands that measure a real link."""

import inspect
import secrets
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

from flow_data.key_choice import KeyChoice
from link_probe.design import ProbeDesign
from whalewatch.cli.amounts import parse_bytes

_SRAM_LIMITS = 128, 1 << 19
_Command = Callable[..., None]


def _flag(kind: Any, default: object, name: str, metavar: str | None, text: str) -> Any:
    option = Option(name, metavar=metavar, help=text, rich_help_panel="The probe")
    return Annotated[kind, option], default


_FLAGS = {
    "modes": _flag(
        list[str],
        list(ProbeDesign.modes),
        "--mode",
        "cache|full|scatter",
        "A kind of bank; repeat for several.",
    ),
    "sram": _flag(str, "16K", "--sram", "SIZE", "Each bank's memory on each CPU."),
    "counters": _flag(
        int | None,
        None,
        "--counters",
        "M",
        "Counters in a full or scatter bank, instead of as many as fit.",
    ),
    "degree": _flag(int, ProbeDesign.degree, "--degree", "D", "Counters wired to each flow."),
    "key_sampling": _flag(
        int,
        ProbeDesign.key_sampling,
        "--key-sampling",
        "N",
        "Full and scatter banks learn keys from 1 packet in N.",
    ),
    "key": _flag(str, "5-tuple", "--key", "FIELDS", "What a flow is, such as src, pair or dst/24."),
    "direction": _flag(
        str, ProbeDesign.direction, "--direction", "both|in|out", "Which packets to count."
    ),
    "promiscuous": _flag(
        bool,
        False,
        "--promiscuous",
        None,
        "Also receive frames meant for other hosts, as on a mirror port.",
    ),
    "after_queue": _flag(
        bool,
        False,
        "--after-queue",
        None,
        "Leave out what the interface's queue drops, at twice the cost.",
    ),
    "seed": _flag(
        int | None, None, "--seed", "N", "Seed of every random choice, instead of a secret one."
    ),
}

User = Annotated[
    str | None,
    Option(metavar="NAME", help="Who root becomes once attached, instead of whoever ran sudo."),
]


def with_probe_flags(command: _Command) -> _Command:
    """Give a command the flags in place of its argument `design`."""

    @wraps(command)
    def with_flags(*arguments: Any, **named: Any) -> None:
        given = {name: named.pop(name) for name in _FLAGS}
        given["modes"] = tuple(given["modes"])
        given["sram"] = parse_bytes("--sram", given["sram"], *_SRAM_LIMITS)
        given["key"] = KeyChoice.parse(given["key"])
        if given["seed"] is None:
            given["seed"] = secrets.randbits(63)
        command(*arguments, **named, design=ProbeDesign(**given))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "design"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag)
        for name, (flag, default) in _FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in own + flags}
    return with_flags
