"""Running a comparison: one job for each method and budget."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import fmean, stdev

import numpy as np

from flow_data.table import KeyTable
from router_sim.scenario.device import BankSettings
from router_sim.truth import Truth
from whale_base.arrays import Ints
from whale_base.errors import InputError
from whalewatch.evaluation.compare.plan import OURS, Plan
from whalewatch.evaluation.recording import Recording, decode
from whalewatch.evaluation.rivals import RIVALS, Rival
from whalewatch.evaluation.rivals.task import Attempt, Task
from whalewatch.evaluation.scoring import Score, score
from whalewatch.processes.parallel import open_pool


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
    converged: float
    """The share of seeds on which the method's decoder, if it has one, settled."""
    settings: str


@dataclass(frozen=True)
class _Trial:
    score: Score
    sram_bytes: int
    writes_per_packet: float
    export_bytes: int
    converged: bool


def run_contest(
    recording: Recording, plan: Plan, workers: int | None = None, scheduler: str | None = None
) -> list[Standing]:
    """A row for each method at each budget that can hold it."""
    largest = int(recording.truth.packets.max(initial=0))
    if largest >> plan.width:
        raise InputError(
            f"the largest flow has {largest:,} packets and the counters are read once, so --width "
            f"must be at least {largest.bit_length()}, not {plan.width}"
        )
    jobs = product(plan.methods, plan.budgets)
    with open_pool(recording, workers=workers, scheduler=scheduler) as pool:
        rows = pool.map(partial(_best_row, plan), jobs, "Comparing")
    if not any(rows):
        names = " or ".join(plan.methods)
        raise InputError(f"{plan.budgets[-1]:,} bytes are too few for {names}; raise --budgets")
    return [row for row in rows if row is not None]


def _best_row(plan: Plan, job: tuple[str, int], recording: Recording) -> Standing | None:
    """Try every setting on every seed, and keep the setting of least mean error."""
    method, budget = job
    entrant = Rival(partial(_ours, method)) if method in OURS else RIVALS[method]
    largest = recording.truth.largest(plan.top)
    trials: defaultdict[str, list[_Trial]] = defaultdict(list)
    for seed in plan.seeds if entrant.random else plan.seeds[:1]:
        task = Task(recording, budget, plan.width, plan.top, seed)
        for attempt in entrant.attempts(task):
            trials[attempt.settings].append(_trial(attempt, task, largest))
    rows = (_row(method, budget, settings, own) for settings, own in trials.items())
    return min(rows, key=lambda row: (row.error, -row.recall), default=None)


def _ours(method: str, task: Task) -> Iterator[Attempt]:
    """The one attempt of a Whalewatch method, at the degree that the scenario gives its mode."""
    estimator, mode = OURS[method]
    scenario = task.recording.scenario
    counters = task.budget * 8 // task.width
    like = next((bank for bank in scenario.banks if bank.mode == mode), scenario.banks[0])
    bank = BankSettings(
        mode=mode, counters=counters, degree=min(like.degree, counters), width=task.width
    )
    window = task.recording.window(bank, scenario.key_sampling, task.seed, read_once=True)
    rates = decode(window, estimator)
    flows = KeyTable.of(task.recording.keys)
    sram = window.sram_bytes(mode)
    yield Attempt(
        f"{mode}, {counters} counters, degree {bank.degree}",
        flows.find(rates.keys),
        rates.packets,
        sram,
        window.shared(mode).total,
        window.export_bytes(mode) - sram,
        rates.converged,
    )


def _trial(attempt: Attempt, task: Task, largest: Ints) -> _Trial:
    # Error and recall depend only on the truly largest flows and on those reported as such.
    truth = task.recording.truth
    estimate = np.zeros(task.flows)
    estimate[attempt.flows] = attempt.packets
    reported = attempt.flows[np.lexsort((attempt.flows, -attempt.packets))[: task.top]]
    rows = np.union1d(largest, reported)
    relevant = Truth(truth.seconds, truth.keys[rows], truth.packets[rows])
    return _Trial(
        score(relevant.keys, estimate[rows], relevant, task.top),
        attempt.sram_bytes,
        attempt.writes / max(task.packets, 1),
        attempt.sram_bytes + attempt.key_export,
        attempt.converged,
    )


def _row(method: str, budget: int, settings: str, trials: Sequence[_Trial]) -> Standing:
    errors = [trial.score.top_error for trial in trials]
    recalls = [trial.score.recall for trial in trials]
    return Standing(
        method=method,
        whalewatch=method in OURS,
        budget_bytes=budget,
        error=fmean(errors),
        error_sd=_spread(errors),
        error_min=min(errors),
        error_max=max(errors),
        recall=fmean(recalls),
        recall_sd=_spread(recalls),
        sram_bytes=max(trial.sram_bytes for trial in trials),
        writes_per_packet=fmean(trial.writes_per_packet for trial in trials),
        export_bytes=round(fmean(trial.export_bytes for trial in trials)),
        converged=fmean(trial.converged for trial in trials),
        settings=settings,
    )


def _spread(values: Sequence[float]) -> float:
    return stdev(values) if len(values) > 1 else 0.0
