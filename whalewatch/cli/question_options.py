"""Flags that say what is asked about the traffic."""

from typing import Annotated

from typer import Option

_PANEL = "The question"

UnitName = Annotated[
    str | None,
    Option(
        "--unit",
        metavar="packets|bytes",
        help="What to measure (usually packets). Bytes are shown as bits a second.",
        rich_help_panel=_PANEL,
    ),
]
GroupBy = Annotated[
    str | None,
    Option(
        metavar="FIELDS",
        help="Add up flows by src, dst, pair, port, a prefix such as dst/24, or a list of these; "
        "or by service, the lower of their two ports.",
        rich_help_panel=_PANEL,
    ),
]
FilterText = Annotated[
    str | None,
    Option(
        "--filter",
        metavar="EXPR",
        help="Only the flows that match, in tcpdump's words: 'tcp and not port 22'.",
        rich_help_panel=_PANEL,
    ),
]
