"""SPIRAL-ℓ1 (Harmany, Marcia and Willett), the solver of the paper's first experiment.

Flows are measured in units that even out the curvature at the start. Without that, one step size
cannot suit both a whale and a flow of one packet, and the iterates crawl.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from estimator_service.estimators.solvers.convex import ConvexProgram, Deadline, Point
from whale_base.arrays import Floats

_MAX_STEPS = 200_000
_MEMORY = 10
"""A step need only beat the worst of this many latest objective values."""
_SUFFICIENT = 0.1


def descend(problem: ConvexProgram, x: Floats, deadline: Deadline) -> Iterator[Point]:
    """Yield x, then SPIRAL's iterates. The ℓ1 weight is part of the problem's cost."""
    point = problem.at(x)
    recent = deque([problem.loss.value(point.mean) + float(problem.cost @ x)], _MEMORY)
    metric = problem.graph.gather(problem.loss.curvature(point.mean, point.slope))
    metric[metric == 0] = 1
    alpha = 1.0
    for _ in range(_MAX_STEPS):
        yield point
        to_beat = max(recent) + 1e-14 * float(problem.cost @ point.x)  # allows for rounding
        while True:
            # The soft threshold, by the cost within the gradient, and then the projection.
            x = np.maximum(point.x - point.gradient / (alpha * metric), 0)
            step = x - point.x
            if not step.any() or deadline.passed:
                return
            mean = problem.graph.spread(x)
            value = problem.loss.value(mean) + float(problem.cost @ x)
            size = max(float(metric @ step**2), 1e-300)
            if value <= to_beat - _SUFFICIENT * alpha / 2 * size:
                break
            alpha *= 2
        recent.append(value)
        change, point = mean - point.mean, problem.at(x, mean)
        # Barzilai and Borwein's step size: the Hessian's Rayleigh quotient at the last step.
        weight = problem.loss.curvature(point.mean, point.slope)
        alpha = max(float(weight @ change**2) / size, 1e-12)
