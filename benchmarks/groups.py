"""Groups of flows from a full bank of 4,096 counters with 1-in-32 keys, against sampling alone."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import numpy as np

from benchmarks.bayes import TRACES, by_sampling, covered, traffic
from benchmarks.harness import Target
from flow_data.selection import Selection
from flow_data.units import UNITS, Unit
from router_sim import BankSettings
from whalewatch.evaluation.recording import decode
from whalewatch.evaluation.scoring import TOP_GROUPS, score

GROUPINGS = {"sources": "src", "destinations": "dst", "ports": "port"}


@cache
def _figures(trace: str, unit: Unit, seeds: int = 10) -> dict[str, np.ndarray]:
    """For each grouping, the means of our error, sampling's error and our coverage."""
    recording, rows = traffic(trace, unit), {name: [] for name in GROUPINGS}
    selections = {name: Selection.parse(fields) for name, fields in GROUPINGS.items()}
    truths = {name: recording.truth.select(own) for name, own in selections.items()}
    for seed in range(seeds):
        window = recording.window(BankSettings(), 32, seed, read_once=True)
        flows, sampled = decode(window, "bayes"), by_sampling(window, unit)
        for name, selection in selections.items():
            ours, groups = flows.select(selection), selection.groups(window.samples.keys)
            estimates = (ours.keys, ours.amounts), (groups.keys, groups.sums(sampled))
            errors = [score(*own, truths[name], TOP_GROUPS, unit).top_error for own in estimates]
            rows[name].append([*errors, covered(ours, truths[name], TOP_GROUPS)])
    return {name: np.mean(own, axis=0) for name, own in rows.items()}


def table() -> Iterator[Sequence[str]]:
    """The error on the 20 largest groups, sampling's in brackets, and the intervals' coverage."""
    yield "Trace", "Unit", *map(str.capitalize, GROUPINGS), "Coverage"
    for trace, unit in product(TRACES, UNITS):
        found = _figures(trace, unit, 5).values()
        coverage = sorted(own[2] for own in found)
        errors = (f"{ours:.3f} ({alone:.3f})" for ours, alone, _ in found)
        yield trace, unit, *errors, f"{coverage[0]:.2f} to {coverage[-1]:.2f}"


def measure() -> Iterator[Target]:
    for trace, unit in product(TRACES, UNITS):
        for name, (ours, alone, coverage) in _figures(trace, unit).items():
            case, detail = f"{trace}, {unit}, {name}", f"{ours:.4f} against {alone:.4f}"
            yield Target(f"{case}: error over sampling's", ours / alone, None, 1, detail)
            yield Target(f"{case}: coverage", coverage, 0.9, 0.99)
