"""The paper's Algorithm 1: find the few flows that can be whales, and judge its assumptions."""

import numpy as np

from estimator_service.estimators.graph import Graph
from whale_base.arrays import Floats, Ints

MAX_LISTED = 1000

_DOUBTS = {
    "candidates_fit": "there are not between k and k·d candidates",
    "separated": "the smallest whale is not 9 times the minnows' load on a counter",
    "enough_counts": "the smallest whale has too few counts",
    "expands": "the whales share more counters than a 1/16-expander allows",
}


def find_candidates(graph: Graph, y: Floats, whales: int) -> Ints:
    """The columns that are wired only to the k·d largest counters. Ties go to the first."""
    outside = np.ones(graph.m)
    outside[np.argsort(-y, kind="stable")[: whales * _degree(graph)]] = 0
    return np.flatnonzero((graph.gather(outside) == 0) & (graph.degrees > 0))


def judge(graph: Graph, y: Floats, x: Floats, candidates: Ints, whales: int) -> dict[str, bool]:
    """Test, on the k largest fitted flows, what the guarantee of Algorithm 1 assumes.

    Each test is necessary and none is sufficient, since the true rates are unknown.
    """
    largest = np.argsort(-x, kind="stable")[:whales]
    smallest = float(x[largest[-1]]) if len(largest) == whales else 0.0
    reached = graph.select(largest).loads > 0
    log_size = np.log(graph.m * max(graph.n, 1))
    # The minnows' heaviest load is at least their mean, and within noise of their largest count.
    quiet = y if reached.all() else y[~reached]
    load = max(quiet.mean(), max(np.sqrt(quiet.max()) - np.sqrt(log_size / 2), 0) ** 2)
    return {
        "candidates_fit": whales <= len(candidates) <= whales * _degree(graph),
        "separated": bool(smallest > 9 * load),
        "enough_counts": bool(smallest > 9 * log_size / 2),
        "expands": bool(reached.sum() > 15 / 16 * graph.degrees[largest].sum()),
    }


def describe(x: Floats, candidates: Ints, checks: dict[str, bool]) -> dict[str, object]:
    """What Algorithm 1 adds to a result's details. Candidates come largest first."""
    listed = candidates[np.argsort(-x[candidates], kind="stable")[:MAX_LISTED]]
    return {
        "candidates": listed.tolist(),
        "candidate_count": len(candidates),
        "plausible": all(checks.values()),
        "assumptions": checks,
    }


def doubts(checks: dict[str, bool]) -> list[str]:
    """A warning that names the failed assumptions, if any failed."""
    failed = "; ".join(_DOUBTS[name] for name, held in checks.items() if not held)
    advice = "Leave out the option whales to fit every flow."
    return [f"Algorithm 1 may have dropped whales: {failed}. {advice}"] if failed else []


def _degree(graph: Graph) -> int:
    return int(graph.degrees.max(initial=0))
