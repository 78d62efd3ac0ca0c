"""Projected Newton steps on a working set.

Each step fits the loss's quadratic model over the flows that are above zero and those that most
violate the optimality conditions. So, like the paper's Algorithm 1, it works on few flows, but it
needs no k and loses no whale: a flow that was left out is admitted once the data ask for it.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from estimator_service.estimators.graph import Index
from estimator_service.estimators.solvers.convex import ConvexProgram, Deadline, Point
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel

_MAX_STEPS = 1000
_NEAR = 0.25
_SHORTLIST_PRECISION = 3e-9
_MODEL_PRECISION = 3e-4
"""A model is solved once a sweep's squared move is this share of the first sweep's."""


class ModelMinimum(NamedTuple):
    """Where a quadratic model is least, shape (n,), and its slope there, shape (m,)."""

    x: Floats
    slope: Floats


def descend(problem: ConvexProgram, x: Floats, deadline: Deadline) -> Iterator[Point]:
    """Yield x, then ever better points, until no step helps."""
    point = problem.at(x)
    expected = point.slope
    for _ in range(_MAX_STEPS):
        yield point
        weight = problem.loss.curvature(point.mean, expected)
        target, expected = solve_model(problem, point, weight, deadline)
        step = target - point.x
        length = _step_length(problem, point, step)
        if length == 0:
            return
        point = problem.at(point.x + length * step)


def descend_by_shortlist(problem: ConvexProgram, x: Floats, deadline: Deadline) -> Iterator[Point]:
    """`descend`, but if few columns are near to being wanted, first solve for those alone.

    That most often ends at the optimum, without visiting the other columns at each step.
    """
    point = problem.at(x)
    columns = np.flatnonzero((x > 0) | (point.gradient < _NEAR * problem.cost))
    if 2 * len(columns) < len(x):
        yield point
        part = problem.restricted(columns)
        for point in islice(descend(part, x[columns], deadline), 15):
            if part.violation(point) <= _SHORTLIST_PRECISION or deadline.passed:
                break
        x = np.zeros(len(x))
        x[columns] = point.x
    yield from descend(problem, x, deadline)


def solve_model(
    problem: ConvexProgram, point: Point, weight: Floats, deadline: Deadline, sweeps: int = 5000
) -> ModelMinimum:
    """Minimise, in at most `sweeps`, the quadratic model whose curvature is `weight`."""
    columns, reach = _working_set(problem, point, weight)
    part = problem.graph.select(columns)
    values, slope = point.x[columns], point.slope.copy()
    sweeps = min(max(deadline.work() // (4 * len(part.rows) + 1), 2), sweeps)
    _accelerated_sweeps(
        part.starts, part.rows, weight, problem.cost[columns], reach, values, slope, sweeps
    )
    x = np.zeros(len(point.x))
    x[columns] = values
    return ModelMinimum(x, slope)


def _working_set(problem: ConvexProgram, point: Point, weight: Floats) -> tuple[Ints, Floats]:
    """The columns to move, likely largest first, and the inverse of the curvature along each."""
    used = point.x > 0
    columns = np.flatnonzero(used | (point.gradient < 0))
    reach = 1 / problem.graph.gather(weight, columns)
    gradient = point.gradient[columns]
    room = np.count_nonzero(used) + problem.graph.m
    if len(columns) > room:
        rank = np.where(used[columns], -np.inf, gradient * np.sqrt(reach))
        best = np.argpartition(rank, room)[:room]
        columns, reach, gradient = columns[best], reach[best], gradient[best]
    order = np.argsort(gradient * reach - point.x[columns])
    return columns[order], reach[order]


def _step_length(problem: ConvexProgram, point: Point, step: Floats) -> float:
    """The first of 1, ½, ¼, ... that is sure to lower the objective; 0 if none is."""
    change, added_cost = problem.graph.spread(step), float(problem.cost @ step)
    descent = float(point.gradient @ step)
    length = 1.0
    while descent < 0 and length > 1e-12:
        if problem.rise(point.mean, length * change, length * added_cost) < 1e-3 * length * descent:
            return length
        length /= 2
    return 0.0


@kernel
def _accelerated_sweeps(
    starts: Index,
    rows: Index,
    weight: Floats,
    cost: Floats,
    reach: Floats,
    x: Floats,
    slope: Floats,
    sweeps: int,
) -> None:
    """Coordinate descent, there and back, with Nesterov's momentum. Updates `x` and `slope`.

    The model's slope in a counter grows by `weight` for each count that is added to it.
    """
    n = len(x)
    last_x, last_slope, guess = x.copy(), slope.copy(), x.copy()
    streak, first_move = 0, 0.0
    for _ in range(sweeps):
        momentum = streak / (streak + 3)
        for i in range(n):
            guess[i] = x[i] + momentum * (x[i] - last_x[i])
            last_x[i], x[i] = x[i], guess[i]
        for j in range(len(slope)):
            last_slope[j], slope[j] = slope[j], slope[j] + momentum * (slope[j] - last_slope[j])
        for turn in range(2 * n - 1):
            column = np.uint32(min(turn, 2 * n - 2 - turn))
            edges = range(starts[column], starts[column + 1])
            gradient = cost[column]
            for edge in edges:
                gradient += slope[rows[edge]]
            step = max(-x[column], -gradient * reach[column])
            if step != 0:
                x[column] += step
                for edge in edges:
                    slope[rows[edge]] += weight[rows[edge]] * step
        move, overshoot = 0.0, 0.0
        for i in range(n):
            pull = (guess[i] - x[i]) / reach[i]
            move += pull * (guess[i] - x[i])
            overshoot += pull * (x[i] - last_x[i])
        streak = 0 if overshoot > 0 else streak + 1
        first_move = first_move or move
        if move <= _MODEL_PRECISION * first_move:
            break
