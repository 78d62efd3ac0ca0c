"""Accuracy in the paper's case, through the whole simulator."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Target
from router_sim import Router, load
from router_sim.scenario.overrides import override
from whalewatch.evaluation.measure import whole_window
from whalewatch.evaluation.outcome import solve

SEEDS = range(30)
GOALS = {("pmle", "sliced"): 0.13, ("pmle", "scatter"): 0.017, ("direct", "full"): 0.013}
OTHERS = [("ssmp", "full"), ("bayes", "sliced"), ("bayes", "scatter"), ("bayes", "full")]


def measure() -> Iterator[Target]:
    errors = defaultdict(list)
    for seed in SEEDS:
        router = Router(override(load("paper"), seed=seed))
        window, truth = whole_window(router), router.truth()
        for method, bank in [*GOALS, *OTHERS]:
            errors[method, bank].append(solve(window, truth, method, bank, {}).score.l1_rate_error)
        noise = np.abs(truth.packets - truth.expected).sum() / truth.expected.sum()
        errors["exact counters", "one a flow"].append(noise)
    for (method, bank), found in errors.items():
        detail = f"± {np.std(found, ddof=1) / np.sqrt(len(found)):.4f}, {len(found)} seeds"
        name = f"relative l1 error, {method}, {bank}"
        yield Target(name, np.mean(found), at_most=GOALS.get((method, bank)), detail=detail)
