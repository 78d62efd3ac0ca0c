"""What `compare` prints."""

from collections.abc import Sequence
from dataclasses import asdict

from whalewatch.evaluation.compare.contest import Standing
from whalewatch.evaluation.compare.plan import Plan
from whalewatch.evaluation.recording import Recording
from whalewatch.terminal.tables import print_table, size

_TIED = 5e-5  # errors this close print alike
_MANY_MISSED = 0.005


def winners(rows: Sequence[Standing]) -> dict[int, list[str]]:
    """For each budget, the methods of least error among those that kept to the export budget."""
    found = {}
    for budget in sorted({row.budget_bytes for row in rows}):
        field = [row for row in rows if row.budget_bytes == budget and row.fits]
        least = min((row.error for row in field), default=0.0)
        found[budget] = [row.method for row in field if row.error <= least + _TIED]
    return found


def document(rows: Sequence[Standing], plan: Plan, recording: Recording) -> dict[str, object]:
    """The results for `--json`."""
    best = winners(rows) if len(recording.rows) else {}
    return {
        "packets": len(recording.rows),
        "seconds": recording.truth.seconds,
        "unit": recording.unit,
        "export_per_packet": plan.export,
        "top": recording.scored(plan.top),
        "seeds": plan.seeds,
        "rows": [asdict(row) for row in rows],
        "winners": [{"budget_bytes": budget, "methods": names} for budget, names in best.items()],
    }


def unsettled(rows: Sequence[Standing]) -> list[str]:
    """A warning for each of Whalewatch's methods that flagged some of its fits."""
    flagged: dict[str, list[str]] = {}
    for row in rows:
        if row.whalewatch and row.converged < 1:
            flagged.setdefault(row.method, []).append(budget_name(row.budget_bytes))
    return [
        f"{method} left fits unconverged at {', '.join(budgets)}, which count as they are."
        for method, budgets in flagged.items()
    ]


def terms(plan: Plan, recording: Recording) -> str:
    """What is counted, and what every meter is allowed."""
    return (
        f"Counting {recording.unit}, in at most {plan.width} bits. A meter may export "
        f"{plan.export:.3g} bytes a packet, and its SRAM once."
    )


def budget_name(budget: int) -> str:
    """A budget in few characters."""
    return size(budget).replace(".0 ", " ")


def print_summary(rows: Sequence[Standing], plan: Plan, recording: Recording) -> None:
    """Errors at every budget, all costs at the middle one, and the winner at each."""
    seeds = f"mean of {len(plan.seeds)} seeds" if plan.seeds[1:] else "one seed"
    print(f"{recording.describe()}\n{terms(plan, recording)}\n")
    if not len(recording.rows):
        print("There are no packets, so there is no winner.")
        return
    print(f"Mean relative error on the {recording.scored(plan.top)} largest flows ({seeds})")
    _print_errors(rows, plan)
    print(
        "* least at that budget"
        + "; ! exports too much, so cannot win" * (not all(row.fits for row in rows))
        + "; - does not fit" * (len(rows) < len(plan.methods) * len(plan.budgets))
    )
    one_in = recording.scenario.key_sampling
    if (missed := recording.miss_chances(one_in, plan.top).mean()) >= _MANY_MISSED:
        print(
            f"Sampling 1 in {one_in} never sees {missed:.1%} of these flows on average, which is "
            "error for\nshared counters; see --key-sampling."
        )
    middle = plan.budgets[(len(plan.budgets) - 1) // 2]
    print(f"\nAt {budget_name(middle)}, each rival at its best settings")
    _print_costs([row for row in rows if row.budget_bytes == middle], recording)
    print()
    _print_winners(rows)


def _print_errors(rows: Sequence[Standing], plan: Plan) -> None:
    best = winners(rows)
    cells = {
        (row.method, row.budget_bytes): "*" * (row.method in best[row.budget_bytes])
        + "!" * (not row.fits)
        + f"{row.error:.4f}"
        for row in rows
    }
    print_table(
        ["method", *map(budget_name, plan.budgets)],
        ([name, *(cells.get((name, b), "-") for b in plan.budgets)] for name in plan.methods),
    )


def _print_costs(rows: Sequence[Standing], recording: Recording) -> None:
    print_table(
        [
            "method",
            "error ± sd",
            "recall",
            "SRAM",
            "writes\na packet",
            "exported",
            "read\nevery",
            "ring",
        ],
        (
            [
                row.method,
                _with_spread(row),
                f"{row.recall:.2f}",
                size(row.sram_bytes),
                f"{row.writes_per_packet:.3g}",
                size(row.export_bytes),
                f"{recording.truth.seconds / row.polls:.3g} s",
                size(row.ring_bytes),
            ]
            for row in sorted(rows, key=lambda row: row.error)
        ),
    )


def _print_winners(rows: Sequence[Standing]) -> None:
    lines = []
    for budget, names in winners(rows).items():
        winner = " = ".join(names) if len(names) <= 2 else f"{len(names)} methods tie"
        field = [row for row in rows if row.budget_bytes == budget]
        ours, theirs = ([row for row in field if row.whalewatch == side] for side in (True, False))
        lines.append([budget_name(budget), winner or "-", _best(ours), _best(theirs)])
    print_table(["budget", "winner", "best of Whalewatch", "best rival"], lines, left=4)


def _best(rows: Sequence[Standing]) -> str:
    best = min((row for row in rows if row.fits), key=lambda row: row.error, default=None)
    return "-" if best is None else f"{_with_spread(best)} {best.method}"


def _with_spread(row: Standing) -> str:
    return f"{row.error:.4f} ± {row.error_sd:.4f}"
