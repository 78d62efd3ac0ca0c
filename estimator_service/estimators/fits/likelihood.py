"""Maximising the Poisson likelihood under a linear penalty, with a duality gap to prove it."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from estimator_service.estimators.fits.losses import (
    FlooredLoss,
    PoissonLoss,
    SquaredLoss,
    log_ratio,
)
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.options import Options
from estimator_service.estimators.solvers import newton, spiral
from estimator_service.estimators.solvers.convex import ConvexProgram, Deadline, Point, Solver
from whale_base.arrays import Floats, Ints

_SOLVERS: dict[str, Solver] = {"newton": newton.descend_by_shortlist, "spiral": spiral.descend}
_ROUNDS: dict[str, tuple[Solver, int]] = {
    "newton": (newton.descend, 3),
    "spiral": (spiral.descend, 200),
}
"""The solver, and its steps between two updates of the floor's multipliers."""
_MAX_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class Fit:
    """An answer x whose `value`, half the deviance plus the penalty, is to be made small."""

    x: Floats
    value: float
    bound: float | None
    """No feasible x has a value below this."""
    steps: int
    converged: bool


class Likelihood:
    """Poisson counts y on a graph, with the solver and the constraints that `options` name.

    The first `flows` columns are flows; one after them is the background. A counter that no
    column reaches is left out. So is one at zero, which only adds to its columns' cost.
    """

    def __init__(
        self, graph: Graph, y: Floats, flows: int, options: Options, deadline: Deadline
    ) -> None:
        self.options, self.deadline = options, deadline
        kept = (y > 0) | (options.floor > 0)
        self.graph, self.y = graph.keep_rows(kept), y[kept]
        reached = self.graph.loads > 0
        self.ignored = float(self.y[~reached].sum())
        """The counts in counters that no column reaches."""
        if not reached.all():
            self.graph, self.y = self.graph.keep_rows(reached), self.y[reached]
        self.degrees = np.maximum(graph.degrees, 1)
        self.is_flow = np.arange(graph.n) < flows
        self.slack = options.tolerance * float(np.maximum(self.y, options.floor).sum())
        """The largest duality gap that counts as converged."""

    def restricted(self, columns: Ints) -> "Likelihood":
        """The same with only some columns, in rising order."""
        flows = int(np.count_nonzero(self.is_flow[columns]))
        part = Likelihood(self.graph.select(columns), self.y, flows, self.options, self.deadline)
        part.degrees = self.degrees[columns]  # which still count the counters at zero
        return part

    def value(self, x: Floats) -> float:
        """Half the deviance of x; infinite if x leaves a count unexplained."""
        return log_ratio(self.y, self.graph.spread(x)) + float(self.degrees @ x)

    def saturated(self) -> float:
        """Σ y − y·log y: adding it to a value gives Σ mean − y·log mean, plus the penalty."""
        return -log_ratio(self.y, np.ones_like(self.y))

    def fit(self, weights: Floats | float = 0.0, start: Floats | None = None) -> Fit:
        """Minimise half the deviance + weights @ x, subject to the constraints."""
        cost = self.degrees + weights * self.is_flow
        if self.graph.m == 0:
            return Fit(np.zeros(self.graph.n), 0.0, 0.0, 0, True)
        x = self._start() if start is None else np.where(self.graph.degrees > 0, start, 0.0)
        if self.options.total is None:
            return self._fit_cost(cost, x)
        return self._fit_within(self.options.total, cost, x)

    def _start(self) -> Floats:
        """The least-squares fit with variances y, in one rough pass."""
        y = np.maximum(self.y, self.options.floor)
        problem = ConvexProgram(self.graph, SquaredLoss(2 * y, 1 / y), self.degrees)
        zero = problem.at(np.zeros(self.graph.n), np.zeros(self.graph.m))
        return newton.solve_model(problem, zero, 1 / y, self.deadline).x

    def _fit_cost(self, cost: Floats, x: Floats) -> Fit:
        floor = self.options.floor
        loss = PoissonLoss(self.y, np.maximum(self.y / cost.max(), floor / 2))
        if floor > 0:
            return self._fit_above(floor, loss, cost, x)
        problem = ConvexProgram(self.graph, loss, cost)
        points = _SOLVERS[self.options.solver](problem, x, self.deadline)
        for step, point in enumerate(points):
            # The gap alone would let one huge flow hide the errors of all the others.
            if problem.violation(point) ** 2 <= self.options.tolerance:
                fit = self._certify(cost, point, step)
                if fit.converged:
                    return fit
            if self.deadline.passed:
                break
        return replace(self._certify(cost, point, step), converged=False)

    def _fit_above(self, floor: float, loss: PoissonLoss, cost: Floats, x: Floats) -> Fit:
        """Keep F @ x ≥ floor, by the method of multipliers."""
        unit = float(np.mean(cost / self.degrees)) / floor
        descend, steps = _ROUNDS[self.options.solver]
        push = np.zeros(self.graph.m)
        for done in range(1, _MAX_ROUNDS + 1):
            stiffness = unit * min(0.5 * 1.2**done, 30)
            floored = FlooredLoss(loss, floor + push / stiffness, stiffness)
            points = descend(ConvexProgram(self.graph, floored, cost), x, self.deadline)
            *_, point = islice(points, steps + 1)
            x, push = point.x, floored.push(point.mean)
            fit = self._certify(cost, point, done * steps)
            if fit.converged or self.deadline.passed:
                break
        return fit

    def _fit_within(self, total: float, cost: Floats, x: Floats) -> Fit:
        """Keep the flows' sum at most `total`, by searching for the constraint's multiplier."""
        # With equal costs c, the flows' sum is proportional to 1 / (c + price).
        tried = [_Trial(-float(cost.min()), -1.0)]
        price, bound, steps = 0.0, 0.0, 0
        for _ in range(60):
            fit = self._fit_cost(cost + price * self.is_flow, x)
            x, steps = fit.x, steps + fit.steps
            bound = max(bound, (fit.bound or 0.0) - price * total)
            used = max(float(x[self.is_flow].sum()), 1e-9 * total)
            inside = np.where(self.is_flow, x * min(total / used, 1), x)
            value = self.value(inside) + float((cost - self.degrees) @ inside)
            on_floor = self.graph.spread(inside).min() >= self.options.floor * (1 - 1e-6)
            converged = bool(on_floor and value - bound <= self.slack)
            if converged or not fit.converged:
                break
            tried.append(_Trial(price, total / used - 1))
            price = _next_price(tried)
        return Fit(inside, value, bound, steps, converged)

    def _certify(self, cost: Floats, point: Point, steps: int) -> Fit:
        """Bound the minimum by two dual points: the slope made feasible, and an even price."""
        floor = self.options.floor
        lift = max(floor / least, 1.0) if (least := float(point.mean.min())) > 0 else 1.0
        x = lift * point.x
        value = log_ratio(self.y, lift * point.mean) + float(cost @ x)
        excess = max(1 - float((point.gradient / cost).min()), 1e-300)
        even = np.full(self.graph.m, (cost / np.maximum(self.graph.degrees, 1)).min())
        bound = max(self._dual(-point.slope / excess), self._dual(even))
        # A search for the total's multiplier needs each fit tighter than its own answer.
        slack = self.slack if self.options.total is None else self.slack / 2
        return Fit(x, value, bound, steps, least >= floor / 2 and value - bound <= slack)

    def _dual(self, price: Floats) -> float:
        """The least of log_ratio + price @ mean over mean ≥ floor, for F.T @ price ≤ cost."""
        mean = np.maximum(self.y / np.maximum(price, 1e-200), self.options.floor)
        return log_ratio(self.y, mean) + float(price @ mean)


class _Trial(NamedTuple):
    """A price on the flows' sum, and the share by which the total then exceeds that sum."""

    price: float
    spare: float


def _next_price(tried: list[_Trial]) -> float:
    """A secant step towards no spare, kept between the prices known to be too low and too high."""
    before, last = tried[-2:]
    low = max(0.0, *(trial.price for trial in tried if trial.spare < 0))
    high = min((trial.price for trial in tried if trial.spare >= 0), default=np.inf)
    if last.spare != before.spare:
        price = last.price - last.spare * (last.price - before.price) / (last.spare - before.spare)
        if low < price < min(high, 1e60):
            return price
    return (low + high) / 2 if np.isfinite(high) else 2 * low + 1
