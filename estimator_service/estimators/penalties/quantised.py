"""The paper's ℓ0 penalty, over flows that are whole multiples of a quantum.

With N values above zero for each of n flows, pen(x) = log 2 + ‖x‖₀·log(2nN) meets Kraft's
inequality: Σ exp(−pen) ≤ ½·(1 + 1/(2n))ⁿ < 1. At the paper's quantum √δ = 1/(2nL), the charge
for a flow is its log(1/δ). The log 2 pays for x = 0, which the paper's sum leaves out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log

import numpy as np

from estimator_service.estimators.fits.likelihood import Fit, Likelihood
from estimator_service.estimators.penalties.reweighted import fit_reweighted
from whale_base.arrays import Floats, Ints, Mask

EXHAUSTIVE_SIZE = 4_000_000
"""All candidates are tried if their number times (n + m) is at most this."""
_WEAKEST = 40
_REPLACEMENTS = 3
_ADDITIONS = 10


@dataclass(frozen=True)
class Lattice:
    """The candidates: n multiples of `quantum` that add up to at most `total`."""

    n: int
    total: float
    quantum: float

    @property
    def levels(self) -> float:
        return float(np.floor(self.total / self.quantum * (1 + 1e-12)))

    @property
    def charge(self) -> float:
        """What one more flow adds to the penalty."""
        return log(2 * max(self.n * self.levels, 1))

    def penalty(self, flows: int) -> float:
        return log(2) + flows * self.charge


def fit_quantised(likelihood: Likelihood, lattice: Lattice) -> Fit:
    """Minimise half the deviance + 2·pen(x): exactly on a small lattice, else by local search."""
    graph = likelihood.graph
    # No flow is worth raising past the largest of its counters.
    peaks = np.maximum(-graph.least(-np.maximum(likelihood.y, likelihood.options.floor)), 0)
    choices = np.minimum(np.ceil(peaks / lattice.quantum), lattice.levels) + 1
    log_size = np.log(choices).sum() + log(1 + graph.n + graph.m)
    if likelihood.is_flow.all() and log_size <= log(EXHAUSTIVE_SIZE):
        return _try_all(likelihood, lattice, choices.astype(np.int64))
    return LocalSearch(likelihood, lattice).run()


def _try_all(likelihood: Likelihood, lattice: Lattice, choices: Ints) -> Fit:
    graph, y, free = likelihood.graph, likelihood.y, np.flatnonzero(choices > 1)
    levels = np.indices(choices[free].tolist()).reshape(len(free), choices.prod()).T
    points = levels[levels.sum(axis=1) <= lattice.levels] * lattice.quantum
    columns = np.array([graph.select(free[[i]]).loads for i in range(len(free))])
    means = points @ columns.reshape(len(free), graph.m)
    with np.errstate(divide="ignore"):
        values = points @ likelihood.degrees[free] - np.log(means[:, y > 0]) @ y[y > 0]
    values += 2 * lattice.charge * np.count_nonzero(points, axis=1)
    values[(means < likelihood.options.floor * (1 - 1e-9)).any(axis=1)] = np.inf
    x = np.zeros(graph.n)
    x[free] = points[values.argmin()]
    value = _score(likelihood, lattice, x)
    return Fit(x, value, value, len(points), bool(np.isfinite(value)))


def _score(likelihood: Likelihood, lattice: Lattice, x: Floats) -> float:
    """The objective; infinite outside the constraints."""
    flows, floor = x[likelihood.is_flow], likelihood.options.floor
    if flows.sum() > lattice.total * (1 + 1e-12):
        return np.inf
    if floor > 0 and (likelihood.graph.spread(x) < floor * (1 - 1e-9)).any():
        return np.inf
    return likelihood.value(x) + 2 * lattice.penalty(int(np.count_nonzero(flows)))


class LocalSearch:
    """Drop, swap or add one flow, refit, round, and keep the change if it helps."""

    def __init__(self, likelihood: Likelihood, lattice: Lattice) -> None:
        self.likelihood, self.lattice = likelihood, lattice
        self.x, self.value, self.steps = np.zeros(likelihood.graph.n), np.inf, 0

    def run(self) -> Fit:
        start = fit_reweighted(self.likelihood, self.lattice.charge / 4).x
        if not self._try(start > 0):
            self.x = self._rounded(start)
            self.value = self._score(self.x)
        deadline, improved = self.likelihood.deadline, True
        while improved and not deadline.passed:
            improved = False
            for support in self._neighbours():
                improved |= self._try(support)
                if deadline.passed:
                    break
        converged = bool(np.isfinite(self.value)) and not deadline.passed
        return Fit(self.x, self.value, None, self.steps, converged)

    def _neighbours(self) -> Iterator[Mask]:
        """Supports one change away from the best, which may move on between two of them."""
        graph, is_flow = self.likelihood.graph, self.likelihood.is_flow
        columns = np.arange(graph.n)
        used = np.flatnonzero((self.x > 0) & is_flow)
        strength = self.x**2 * graph.gather(1 / np.maximum(graph.spread(self.x), 1e-100))
        for weak in used[np.argsort(strength[used])[:_WEAKEST]]:
            if self.x[weak] == 0:
                continue
            rest = np.where(columns == weak, 0.0, self.x)
            yield rest > 0
            for other in self._most_wanted(rest, (rest == 0) & (columns != weak), _REPLACEMENTS):
                if self.x[weak] > 0:
                    yield (rest > 0) | (columns == other)
        for other in self._most_wanted(self.x, self.x == 0, _ADDITIONS):
            yield (self.x > 0) | (columns == other)

    def _most_wanted(self, x: Floats, allowed: Mask, count: int) -> Ints:
        """The allowed columns whose counters x leaves furthest short."""
        graph = self.likelihood.graph
        y = np.maximum(self.likelihood.y, self.likelihood.options.floor)
        pull = graph.gather(y / np.maximum(graph.spread(x), y / 100)) / self.likelihood.degrees
        wanted = np.flatnonzero(allowed & (pull > 1))
        return wanted[np.argsort(-pull[wanted], kind="stable")[:count]]

    def _try(self, support: Mask) -> bool:
        whole = self.likelihood
        columns = np.flatnonzero(support | ~whole.is_flow)
        part = whole.restricted(columns)
        if part.graph.m < whole.graph.m:  # some count would be left unexplained
            return False
        x = np.zeros(whole.graph.n)
        fit = part.fit()
        x[columns], self.steps = fit.x, self.steps + fit.steps
        x = self._rounded(x)
        value = self._score(x)
        if not value < self.value - whole.slack:
            return False
        self.x, self.value = x, value
        return True

    def _score(self, x: Floats) -> float:
        return _score(self.likelihood, self.lattice, x)

    def _rounded(self, x: Floats) -> Floats:
        """The best of three roundings, then moved by single quanta while that helps."""
        quantum, is_flow = self.lattice.quantum, self.likelihood.is_flow
        ways = (np.rint, np.floor, np.ceil)
        x = min((np.where(is_flow, way(x / quantum) * quantum, x) for way in ways), key=self._score)
        value = self._score(x)
        while not self.likelihood.deadline.passed:
            moved = min((self._nudged(x, step) for step in (quantum, -quantum)), key=self._score)
            if not (new := self._score(moved)) < value - self.likelihood.slack:
                break
            x, value = moved, new
        return x

    def _nudged(self, x: Floats, step: float) -> Floats:
        """x with the one flow moved by `step` for which that costs least."""
        graph, y = self.likelihood.graph, self.likelihood.y
        mean = np.maximum(graph.spread(x), 1e-100)
        gains = graph.gather(y * np.log(np.maximum(1 + step / mean, 1e-100)))
        moved = np.rint((x + step) / abs(step)) * abs(step)
        rise = step * self.likelihood.degrees - gains
        rise += 2 * self.lattice.charge * (np.sign(moved) - np.sign(x))
        rise[(moved < 0) | ~self.likelihood.is_flow] = np.inf
        return np.where((np.arange(len(x)) == rise.argmin()) & np.isfinite(rise), moved, x)
