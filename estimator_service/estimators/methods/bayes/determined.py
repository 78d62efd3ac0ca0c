"""Exact counts that leave no doubt.

With almost as many flows as counters the equations still have one solution, but belief propagation
stops short of it.
"""

import numpy as np

from estimator_service.estimators.graph import Graph
from estimator_service.estimators.methods import direct
from estimator_service.estimators.solvers.convex import Deadline
from whale_base.arrays import Floats

_SHARE_OF_BUDGET = 0.1


def only_solution(graph: Graph, y: Floats, deadline: Deadline) -> Floats | None:
    """The whole x ≥ 0 with F @ x = y, if the flows that y allows have independent columns."""
    columns, part, counts = direct.screen(graph, y)
    if not 0 < part.n <= part.m or not graph.degrees.all():
        return None
    deadline = Deadline(_SHARE_OF_BUDGET * deadline.left)
    # Only independent columns give a random vector back from its counts.
    probe = np.random.default_rng(0).integers(1000, 2000, part.n).astype(np.float64)
    back = direct.find_solution(part, part.spread(probe), np.zeros(part.n), deadline)
    if back is None or not np.array_equal(back.x, probe):
        return None
    found = direct.find_solution(part, counts, np.zeros(part.n), deadline)
    if found is None or not found.converged or (found.x % 1).any():
        return None
    x = np.zeros(graph.n)
    x[columns] = found.x
    return x
