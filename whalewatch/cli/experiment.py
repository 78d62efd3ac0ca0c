"""`whalewatch experiment`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from whalewatch.cli import options


def experiment(
    name: Annotated[
        str,
        Argument(
            help="sparse: error against counters. whales: error and support recovery against "
            "the number of whales. updates: the same against time.",
            show_default=False,
        ),
    ],
    full: Annotated[
        bool, Option("--full/--quick", help="The paper's size (minutes), or a sketch (seconds).")
    ] = False,
    trials: Annotated[
        int | None,
        Option(min=2, max=1000, help="Trials for each point.", show_default="by the size"),
    ] = None,
    seed: options.Seed = 0,
    out: options.Out = Path("results"),
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Repeat one of the paper's experiments, and write its tables and figures."""
    from whalewatch.evaluation.experiments.plans import plan
    from whalewatch.evaluation.experiments.runner import run_experiment
    from whalewatch.terminal.tables import warn

    findings = run_experiment(name, plan(name, full, seed or 0, trials), out, workers, scheduler)
    findings.print()
    if any(row["unconverged"] for row in findings.summary):
        warn([f"Some fits did not converge; {findings.files[0]} counts them for each point."])
