"""Running a comparison: one job for each method and budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from math import inf
from statistics import fmean, stdev

import numpy as np

from router_sim.truth import Truth
from whale_base.arrays import Ints, largest_rows
from whale_base.errors import InputError
from whalewatch.evaluation.compare import ours
from whalewatch.evaluation.compare.plan import Plan
from whalewatch.evaluation.compare.tuning import Setting, descend, parse, phrases, tune
from whalewatch.evaluation.recording import Recording
from whalewatch.evaluation.rivals import RIVALS
from whalewatch.evaluation.rivals.task import Attempt, Costs, Task
from whalewatch.evaluation.scoring import Score, score
from whalewatch.processes.parallel import open_pool

USUAL_EXPORT = 0.5
"""Bytes a packet."""
TUNING_PACKETS = 500_000
"""A rival is tuned on as many seeds as show it about so many packets."""


@dataclass(frozen=True)
class Standing:
    """One method at one budget, at its best settings: means and spreads over the seeds."""

    method: str
    whalewatch: bool
    budget_bytes: int
    error: float
    error_sd: float
    error_min: float
    error_max: float
    recall: float
    recall_sd: float
    sram_bytes: int
    writes_per_packet: float
    export_bytes: int
    export_budget_bytes: int
    polls: int
    ring_bytes: int
    converged: float
    """The share of seeds on which the method's decoder, if it has one, settled."""
    settings: str

    @property
    def fits(self) -> bool:
        """Whether it kept to the export budget. Rivals always do."""
        return self.export_bytes <= self.export_budget_bytes


@dataclass(frozen=True)
class Hint:
    """The settings of an earlier row, which a rival is to `keep`, or else to tune further."""

    settings: str
    keep: bool


@dataclass(frozen=True)
class _Trial:
    score: Score
    costs: Costs
    converged: bool


def with_export(plan: Plan, recording: Recording) -> Plan:
    """The plan with an export budget: by default, never less than the scenario's keys take."""
    if plan.export is not None:
        return plan
    keys = max(ours.key_export(recording, seed) for seed in plan.seeds)
    return replace(plan, export=max(USUAL_EXPORT, keys / max(len(recording.rows), 1)))


def run_contest(
    recording: Recording, plan: Plan, workers: int | None = None, scheduler: str | None = None
) -> list[Standing]:
    """A row for each method at each budget that can hold it."""
    largest = int(recording.amounts.max(initial=0))
    if largest >> plan.width:
        raise InputError(
            f"the largest flow has {largest:,} {recording.unit} and shared counters are read once, "
            f"so --width must be at least {largest.bit_length()}, not {plan.width}"
        )
    jobs = product(plan.methods, plan.budgets)
    with open_pool(recording, workers=workers, scheduler=scheduler) as pool:
        rows = pool.map(partial(_job, with_export(plan, recording)), jobs, "Comparing")
    if not any(rows):
        names = " or ".join(plan.methods)
        raise InputError(f"{plan.budgets[-1]:,} bytes are too few for {names}; raise --budgets")
    return [row for row in rows if row is not None]


def _job(plan: Plan, job: tuple[str, int], recording: Recording) -> Standing | None:
    return standing(recording, plan, *job)


def standing(
    recording: Recording, plan: Plan, method: str, budget: int, hint: Hint | None = None
) -> Standing | None:
    """One row, if the budget holds the method."""
    export = budget + round((plan.export or 0) * len(recording.rows))
    task = Task(recording, budget, export, plan.width, plan.top, plan.seeds[0])
    largest = recording.truth.largest(plan.top, recording.unit)
    if method in RIVALS:
        return _tuned_row(method, task, plan.seeds, largest, hint)
    trials = []
    for seed in plan.seeds:
        if (attempt := ours.attempt(method, replace(task, seed=seed))) is None:
            return None
        trials.append(_trial(attempt, task, largest))
        settings = attempt.reading
    return _row(method, task, settings, trials)


def _tuned_row(
    method: str, task: Task, seeds: tuple[int, ...], largest: Ints, hint: Hint | None
) -> Standing | None:
    """Tune on the first seeds. Then, on all, tune the fingerprint, whose collisions are luck."""
    rival = RIVALS[method]
    knobs = rival.knobs
    seeds = seeds if rival.random else seeds[:1]
    first = seeds[: max(TUNING_PACKETS // max(task.packets, 1), 1)]
    kept = {seed: replace(task, seed=seed) for seed in first}  # a task holds on to its draws

    @cache
    def trials(setting: Setting, seed: int) -> dict[str, _Trial]:
        own = kept.get(seed) or replace(task, seed=seed)
        attempts = rival.attempts(own, **dict(zip(knobs, setting, strict=True)))
        return {attempt.reading: _trial(attempt, task, largest) for attempt in attempts}

    @cache
    def best_reading(tried: tuple[int, ...], setting: Setting) -> Standing | None:
        found = [trials(setting, seed) for seed in tried]
        said = phrases(knobs, setting)
        rows = (
            _row(method, task, ", ".join(filter(None, [*said, name])), [f[name] for f in found])
            for name in found[0]
            if all(name in own for own in found)
        )
        fitting = (row for row in rows if row.fits)
        return min(fitting, key=lambda row: (row.error, -row.recall), default=None)

    def error(tried: tuple[int, ...], setting: Setting) -> float:
        row = best_reading(tried, setting)
        return inf if row is None else row.error

    if hint is None:
        best = tune(knobs, partial(error, first))
    else:
        best = parse(knobs, hint.settings)
        if hint.keep:
            return best_reading(seeds, best)
        best = descend(knobs, best, partial(error, first), knobs)
    turned = ["fingerprint"] if error(seeds, best) < inf else knobs
    return best_reading(seeds, descend(knobs, best, partial(error, seeds), turned))


def _trial(attempt: Attempt, task: Task, largest: Ints) -> _Trial:
    # Error and recall depend only on the truly largest flows and on those reported as such.
    recording = task.recording
    rows = np.union1d(largest, largest_rows(attempt.amounts, task.top))
    relevant = Truth(recording.truth.seconds, recording.keys[rows], recording.amounts[rows])
    found = score(relevant.keys, attempt.amounts[rows], relevant, task.top)
    return _Trial(found, attempt.costs, attempt.converged)


def _row(method: str, task: Task, settings: str, trials: Sequence[_Trial]) -> Standing:
    errors = [trial.score.top_error for trial in trials]
    recalls = [trial.score.recall for trial in trials]
    costs = [trial.costs for trial in trials]
    return Standing(
        method=method,
        whalewatch=method in ours.OURS,
        budget_bytes=task.budget,
        error=fmean(errors),
        error_sd=_spread(errors),
        error_min=min(errors),
        error_max=max(errors),
        recall=fmean(recalls),
        recall_sd=_spread(recalls),
        sram_bytes=max(cost.sram_bytes for cost in costs),
        writes_per_packet=fmean(cost.writes for cost in costs) / max(task.packets, 1),
        export_bytes=round(fmean(cost.export_bytes for cost in costs)),
        export_budget_bytes=task.export,
        polls=min(cost.polls for cost in costs),
        ring_bytes=max(cost.ring_bytes for cost in costs),
        converged=fmean(trial.converged for trial in trials),
        settings=settings,
    )


def _spread(values: Sequence[float]) -> float:
    return stdev(values) if len(values) > 1 else 0.0
