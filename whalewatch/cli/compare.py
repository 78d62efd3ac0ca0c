"""`whalewatch compare`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from whalewatch.cli import device_options as device
from whalewatch.cli import options
from whalewatch.cli import question_options as question
from whalewatch.cli.trace_options import Reader, with_reader_flags

Budgets = Annotated[str, Option(metavar="SIZE,...", help="SRAM budgets, from 64 bytes to 1M.")]
Methods = Annotated[
    str | None,
    Option(metavar="NAME,...", help="Only these, such as bayes,count-min.", show_default="all"),
]
Top = Annotated[int, Option(min=1, help="How many of the largest flows are scored.")]
Seeds = Annotated[int, Option(min=1, max=100, help="How many seeds to average, from --seed on.")]
Width = Annotated[
    int,
    Option(min=8, max=64, metavar="BITS", help="Bits in a shared counter; the most in a rival's."),
]
Export = Annotated[
    float | None,
    Option(
        metavar="BYTES",
        help="What every meter may export for each packet.",
        show_default="0.5, or what the keys of shared counters take",
    ),
]


@with_reader_flags()
def compare(
    source: options.Source,
    budgets: Budgets = "1K,2K,4K,8K,16K,32K,64K",
    export: Export = None,
    unit: question.UnitName = None,
    methods: Methods = None,
    top: Top = 100,
    width: Width = 32,
    seeds: Seeds = 5,
    seed: options.Seed = None,
    out: options.Out = Path("results"),
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    duration: device.Duration = None,
    degree: device.Degree = None,
    key_sampling: device.KeySampling = None,
    *,
    reader: Reader,
) -> None:
    """Run Whalewatch and rival sketches on the same packets, over a range of SRAM budgets."""
    from flow_data.units import as_unit
    from router_sim import load
    from router_sim.scenario.model import DEFAULT_SAMPLING
    from router_sim.scenario.overrides import override
    from whale_base.errors import InputError
    from whalewatch.evaluation.compare import chart, summary
    from whalewatch.evaluation.compare.contest import run_contest, with_export
    from whalewatch.evaluation.compare.plan import (
        Plan,
        checked_export,
        not_installed,
        parse_budgets,
        parse_methods,
    )
    from whalewatch.evaluation.figures import prepare_folder, write_csv
    from whalewatch.evaluation.recording import record
    from whalewatch.terminal.progress import reading_progress
    from whalewatch.terminal.tables import printable, warn

    sizes, asked = parse_budgets(budgets), parse_methods(methods)
    export = checked_export(export)
    absent = not_installed(asked)
    notes = [f"{name} is skipped; it needs `pip install {need}`." for name, need in absent.items()]
    if len(absent) == len(asked):
        raise InputError(notes[0])
    scenario = load(*source)
    scenario = override(
        scenario,
        unit=scenario.usual_unit if unit is None else as_unit(unit),
        seed=seed,
        duration=duration,
        degree=degree,
        key_sampling=key_sampling,
        reader=reader,
    )
    if not (scenario.declares_flows or scenario.key_sampling):  # it has only a cache
        scenario = override(scenario, key_sampling=DEFAULT_SAMPLING)
    prepare_folder(out)
    with reading_progress() as progress:
        recording = record(scenario, progress)
    entered = tuple(name for name in asked if name not in absent)
    tried = tuple(range(scenario.seed, scenario.seed + seeds))
    plan = with_export(Plan(entered, sizes, tried, width, top, export), recording)
    rows = run_contest(recording, plan, workers, scheduler)
    table, picture = out / "compare.csv", out / "compare.png"
    write_csv(table, [asdict(row) for row in rows])
    chart.draw(picture, rows, plan, recording)
    if as_json:
        print(json.dumps(summary.document(rows, plan, recording) | {"skipped": list(absent)}))
    else:
        summary.print_summary(rows, plan, recording)
        print("\nWrote", printable(f"{table} and {picture}"))
    warn([*recording.warnings, *notes, *summary.unsettled(rows)])
