"""What a bank's counters alone say of each flow, once the other flows' likely parts are removed."""

from typing import NamedTuple

import numpy as np

from estimator_service.estimators.graph import Graph, Index
from whale_base.arrays import Floats
from whale_base.kernels import kernel

_SWEEPS = 12


class Readings(NamedTuple):
    """For each flow an estimate that its own prior has not touched, and its variance; both (n,)."""

    centres: Floats
    variances: Floats


def linear_readings(
    graph: Graph, y: Floats, noise: Floats, means: Floats, variances: Floats
) -> Readings:
    """Belief propagation with normal laws, for y = F @ x + a common level + noise.

    `noise` (m,) is a variance above 0. `means` and `variances` (n,) are x's before y is seen.
    """
    edges = np.repeat(np.stack([means, variances], axis=1), np.diff(graph.starts), axis=0)
    readings = Readings(np.zeros(graph.n), np.full(graph.n, np.inf))
    for _ in range(_SWEEPS):
        left = y - np.bincount(graph.rows, edges[:, 0], graph.m)
        doubts = noise + np.bincount(graph.rows, edges[:, 1], graph.m)
        left -= np.average(left, weights=1 / doubts)
        _sweep(graph.starts, graph.rows, left, doubts, noise, means, variances, edges, *readings)
    return readings


@kernel
def _sweep(
    starts: Index,
    rows: Index,
    left: Floats,
    doubts: Floats,
    noise: Floats,
    means: Floats,
    variances: Floats,
    edges: Floats,
    centres: Floats,
    errors: Floats,
) -> None:
    """Renew each flow's messages in `edges`, keeping the counters' `left` and `doubts` in step."""
    for flow in range(len(means)):
        precision = weighted = 0.0
        for edge in range(starts[flow], starts[flow + 1]):
            row = rows[edge]
            left[row] += edges[edge, 0]
            doubts[row] = max(doubts[row] - edges[edge, 1], noise[row])
            precision += 1 / doubts[row]
            weighted += left[row] / doubts[row]
        centres[flow], errors[flow] = weighted / precision, 1 / precision
        for edge in range(starts[flow], starts[flow + 1]):
            row = rows[edge]
            others = max(precision - 1 / doubts[row], 0.0)
            variance = variances[flow] / (1 + variances[flow] * others)
            pull = weighted - left[row] / doubts[row] - means[flow] * others
            edges[edge, 0], edges[edge, 1] = means[flow] + variance * pull, variance
            left[row] -= edges[edge, 0]
            doubts[row] += variance
