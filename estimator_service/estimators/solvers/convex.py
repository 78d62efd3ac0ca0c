"""The one convex problem behind pmle and direct: minimise loss(F @ x) + cost @ x over x ≥ 0."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from estimator_service.estimators.graph import Graph
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel, working_time


class Deadline:
    """The end of a time budget. Compiling does not count, so a first run answers like any other."""

    def __init__(self, seconds: float) -> None:
        self._end = working_time() + seconds

    @property
    def left(self) -> float:
        return self._end - working_time()

    @property
    def passed(self) -> bool:
        return self.left <= 0

    def work(self) -> int:
        """How many edges a kernel may visit before the clock should be read again."""
        return int(3e8 * min(max(self.left, 0.003), 0.3))


class Loss(Protocol):
    """A smooth convex function that is a sum over counters. All arrays have shape (m,)."""

    def value(self, mean: Floats) -> float:
        """The loss at `mean` = F @ x."""

    def slope(self, mean: Floats) -> Floats:
        """Its derivative."""

    def curvature(self, mean: Floats, expected_slope: Floats) -> Floats:
        """A positive curvature at `mean`, where the last quadratic model expected this slope."""


class Point(NamedTuple):
    """An iterate x with F @ x, the loss's slope there, and the objective's gradient in x."""

    x: Floats
    mean: Floats
    slope: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class ConvexProgram:
    """A matrix, a loss on its rows and a cost for each column."""

    graph: Graph
    loss: Loss
    cost: Floats

    def at(self, x: Floats, mean: Floats | None = None) -> Point:
        """Evaluate x, whose product with F may be known already."""
        mean = self.graph.spread(x) if mean is None else mean
        slope = self.loss.slope(mean)
        return Point(x, mean, slope, self.cost + self.graph.gather(slope))

    def restricted(self, columns: Ints) -> "ConvexProgram":
        return ConvexProgram(self.graph.select(columns), self.loss, self.cost[columns])

    def violation(self, point: Point) -> float:
        """The largest breach of the optimality conditions, as a share of that column's cost."""
        return largest_breach(point.x, point.gradient, self.cost)

    def rise(self, mean: Floats, change: Floats, added_cost: float) -> float:
        """An upper bound on the objective's rise when F @ x moves from `mean` by `change`.

        It is a Riemann sum of slopes, which keeps its digits where a difference of two large
        objective values would lose them all.
        """
        slopes = self.loss.slope(mean + change / 2) + self.loss.slope(mean + change)
        return float(slopes @ change) / 2 + added_cost


Solver = Callable[[ConvexProgram, Floats, Deadline], Iterator[Point]]
"""Yields its start, then iterates for as long as it can. The caller decides when to stop."""


@kernel
def largest_breach(x: Floats, gradient: Floats, scale: Floats) -> float:
    """At an optimum the gradient is zero where x > 0, and elsewhere not negative."""
    largest = 0.0
    for i in range(len(x)):
        breach = abs(gradient[i]) if x[i] > 0 else -gradient[i]
        if breach > largest * scale[i]:
            largest = breach / scale[i]
    return largest
