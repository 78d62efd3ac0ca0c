"""The flags shared by every command that reads a trace. None means "not given"."""

from typing import Annotated, Any

import typer

from whale_base.errors import InputError

_PANEL = "Reading traces"

Key = Annotated[
    str | None,
    typer.Option(
        "--key",
        metavar="FIELDS",
        help="What a flow is: 5-tuple (the default), src, dst, pair, port, a prefix such as "
        "src/24/48 (IPv4 and IPv6 lengths), or a list such as dst,dport.",
        rich_help_panel=_PANEL,
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="ROLE=NAME,...",
        help="A table's columns, by name or number, where they are not recognised: "
        "src=Client,dst=Server,time=1.",
        rich_help_panel=_PANEL,
    ),
]
MaxGap = Annotated[
    float | None,
    typer.Option(
        "--max-gap",
        metavar="SECONDS",
        help="Cut any longer silence to one second (default 600).",
        rich_help_panel=_PANEL,
    ),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="How a table means 01/02/24, if none of its dates settles that.",
        rich_help_panel=_PANEL,
    ),
]


def given_trace_options(
    key: str | None = None,
    columns: list[str] | None = None,
    max_gap: float | None = None,
    date_order: str | None = None,
) -> dict[str, Any]:
    """The flags that were given, as fields of `TraceOptions`."""
    mapping = _column_mapping(columns) if columns else None
    fields = {"key": key, "columns": mapping, "max_gap": max_gap, "date_order": date_order}
    return {name: value for name, value in fields.items() if value is not None}


def _column_mapping(flags: list[str]) -> dict[str, str]:
    mapping = {}
    for item in ",".join(flags).split(","):
        role, equals, name = item.partition("=")
        if not equals:
            raise InputError(f"--columns takes ROLE=NAME pairs, such as src=Client, not {item!r}")
        mapping[role.strip().lower()] = name.strip()
    return mapping
