"""Tracking against the best fixed window, on the `changing` scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import Target
from counter_hw.window import Window
from estimator_service.decoding import estimate_rates
from estimator_service.decoding.rates import Rates
from estimator_service.tracking import Change, Tracker
from router_sim import Router, Scenario, load
from router_sim.scenario.overrides import override
from router_sim.truth import Truth
from whalewatch.evaluation.measure import windows
from whalewatch.evaluation.scoring import aligned

SEEDS = range(5)
CASES = {
    "scatter": ("scatter", 1.0, (1, 2, 3)),
    "sliced": ("sliced", 1.0, (3, 4, 6, 8)),
    "sliced, tenth of the rates": ("sliced", 0.1, (8, 12, 16, 24)),
}
"""A bank, a factor on all rates, and fixed lengths in polls, which must bracket the best."""
SCORED = slice(None, None, 3)
"""The polls at which errors are taken. The tracker is given every poll."""
METHODS = ("bayes", "pmle")
"""`direct` and `ssmp` take counts as exact, which those of these banks are not."""


@dataclass(frozen=True)
class Run:
    """One seed's windows, and the truth in each."""

    windows: list[Window]
    truths: list[Truth]


def _run(scenario: Scenario) -> Run:
    router = Router(scenario)
    run, earlier = Run([], []), router.truth().copy()
    for window in windows(router):
        now = router.truth().copy()
        run.windows.append(window)
        run.truths.append(now.since(earlier))
        earlier = now
    return run


def _error(rates: Rates, truth: Truth) -> float:
    """Relative l1 error against the Poisson rates of the latest window."""
    estimate = aligned(rates.keys, rates.packets / rates.seconds * truth.seconds, truth)
    return np.abs(estimate - truth.expected).sum() / truth.expected.sum()


def _coverage(rates: Rates, truth: Truth) -> float:
    largest = np.argsort(-aligned(rates.keys, rates.packets, truth))[:12]
    low, high = (aligned(rates.keys, end, truth)[largest] for end in (rates.low, rates.high))
    return np.mean((low <= truth.expected[largest]) & (truth.expected[largest] <= high))


def _fixed_error(run: Run, bank: str, method: str, length: int) -> float:
    errors = []
    for now, truth in list(enumerate(run.truths))[SCORED]:
        recent = Window.join(run.windows[max(now + 1 - length, 0) : now + 1])
        errors.append(_error(estimate_rates(recent, method, bank), truth))
    return np.mean(errors)


def _delays(scenario: Scenario, changes: list[Change]) -> Iterator[tuple[str, float]]:
    """For each event of the timeline that was reported, its kind and how late that was."""
    addresses = {source.name: source.src for source in scenario.sources}
    for event in scenario.timeline:
        for change in changes:
            same = change.key.src == addresses[event.source] and change.kind == event.action
            if same and 0 < change.detected - event.at < 20:
                yield event.action, change.detected - event.at
                break


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    settings = scenario.model_dump()
    for part in (*settings["sources"], *settings["timeline"]):
        part["rate"] = part["rate"] and part["rate"] * factor
    return Scenario.model_validate(settings)


def _best_fixed(runs: list[Run], bank: str, lengths: tuple[int, ...]) -> tuple[float, str]:
    errors = {
        (method, length): np.mean([_fixed_error(run, bank, method, length) for run in runs])
        for method in METHODS
        for length in lengths
    }
    method, length = min(errors, key=errors.get)
    assert length == 1 or lengths[0] < length < lengths[-1], f"{length} s is not bracketed"
    return errors[method, length], f"{method}, {length} s"


def _measure_case(name: str, bank: str, factor: float, lengths: tuple) -> Iterator[Target]:
    scenario = _scaled(load("changing"), factor)
    runs = [_run(override(scenario, seed=seed)) for seed in SEEDS]
    errors, covered, delays, reported = [], [], [], 0
    for run in runs:
        tracker = Tracker(bank)
        tracked = [tracker.update(window) for window in run.windows]
        errors += map(_error, tracked[SCORED], run.truths[SCORED])
        covered += map(_coverage, tracked[SCORED], run.truths[SCORED])
        delays += _delays(scenario, tracker.changes)
        reported += len(tracker.changes)
    best, which = _best_fixed(runs, bank, lengths)
    detail = f"{np.mean(errors):.4f} against {best:.4f} ({which})"
    yield Target(f"{name}: l1 error over fixed", np.mean(errors) / best, None, 2 / 3, detail)
    yield Target(f"{name}: coverage of the top 12", np.mean(covered), at_least=0.9)
    for kind in ("start", "stop", "step"):
        found = [delay for action, delay in delays if action == kind]
        events = len(SEEDS) * sum(event.action == kind for event in scenario.timeline)
        detail = f"longest {max(found):.1f} s, {len(found)} of {events} found"
        yield Target(f"{name}: seconds to detect a {kind}", np.mean(found), detail=detail)
    yield Target(f"{name}: other reports", reported - len(delays))


def measure() -> Iterator[Target]:
    for name, case in CASES.items():
        yield from _measure_case(name, *case)
