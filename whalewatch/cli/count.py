"""`whalewatch count`: exact packet counts for each flow of a trace."""

import json
from typing import Annotated, Any

import numpy as np
import typer

from flow_data.keys import FlowKey
from flow_data.table import KeyTable
from flow_data.traces import Tally, TraceOptions, open_trace
from whalewatch.cli import trace_options as flags
from whalewatch.cli.options import Json, Top
from whalewatch.terminal.progress import reading_progress
from whalewatch.terminal.tables import flow_name, print_table, warn

Traces = Annotated[
    list[str],
    typer.Argument(
        metavar="TRACE",
        help="Captures or flow records, read as one trace (- is standard input).",
        show_default=False,
    ),
]


def count(
    traces: Traces,
    top: Top = 20,
    as_json: Json = False,
    key: flags.Key = None,
    columns: flags.Columns = None,
) -> None:
    """Count each flow's packets in a trace, exactly."""
    options = TraceOptions(**flags.given_trace_options(key, columns))
    with reading_progress() as progress:
        trace = open_trace(traces, options, progress)
        table = trace.count()
    report = _report(table, trace.tally, top)
    if as_json:
        print(json.dumps(report))
    else:
        _print(report)
    warn(trace.tally.warnings)


def _report(table: KeyTable, tally: Tally, top: int) -> dict[str, Any]:
    """Flows come largest first, and equal ones in the order of their keys."""
    counts = table.counts
    least = np.partition(counts, -top)[-top] if 0 < top < len(counts) else 0
    rows = np.flatnonzero(counts >= least)
    rows = rows[np.lexsort((*table.keys[rows].T[::-1], -counts[rows]))][: top or None]
    keys = map(FlowKey.unpack, table.keys[rows])
    return {
        "frames": tally.frames,
        "packets": tally.packets,
        "skipped": dict(sorted(tally.skipped.items())),
        "distinct_flows": len(table),
        "warnings": tally.warnings,
        "flows": [
            {"id": key.id, "key": vars(key), "packets": packets}
            for key, packets in zip(keys, counts[rows].tolist(), strict=True)
        ],
    }


def _print(report: dict[str, Any]) -> None:
    skipped = "".join(f", {n:,} skipped as {why}" for why, n in report["skipped"].items())
    print(
        f"{_some(report['frames'], 'frame')}: {_some(report['packets'], 'IP packet')} "
        f"in {_some(report['distinct_flows'], 'flow')}{skipped}"
    )
    rows = [
        (
            flow_name(FlowKey(**f["key"])),
            f"{f['packets']:,}",
            f"{f['packets'] / report['packets']:.1%}",
        )
        for f in report["flows"]
    ]
    if rows:
        print()
        print_table(("flow", "packets", "share"), rows)


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
