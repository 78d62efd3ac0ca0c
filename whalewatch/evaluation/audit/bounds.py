"""The paper's risk bounds that have no unknown constant, and the risks they bound.

Every figure is an expected ℓ1 error of the rates, relative to their sum. The bounds use the
true rates, as the theorems do; the estimators see only counts, and the ℓ0 pMLE the total rate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import kl_div

from estimator_service.estimators import Result, estimate
from estimator_service.estimators.penalties.quantised import Lattice
from whale_base.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_SECONDS_A_FIT = 10.0


@dataclass(frozen=True, eq=False)
class Traffic:
    """Poisson flows at `rates` (n,) for `seconds`, through F (m, n) with `columns` (n, d)."""

    F: "csc_array[np.float64]"
    columns: Ints
    rates: Floats
    seconds: float
    whales: int

    @property
    def tail(self) -> Floats:
        """The rates of all flows but the whales."""
        return np.sort(self.rates)[: -self.whales]

    def exposure(self, mode: str) -> float:
        """The seconds of a flow that each of its counters sees."""
        return self.seconds / (self.F.shape[0] if mode == "sliced" else self.columns.shape[1])


@dataclass(frozen=True)
class Risk:
    """A mean error over trials, its standard error, and how many of the fits were cut short."""

    mean: float
    standard_error: float
    unconverged: int


def direct_bound(traffic: Traffic) -> float:
    """4·σ_k(λ) + ‖√λ‖₁/√T."""
    noise = np.sqrt(traffic.rates / traffic.seconds).sum()
    return float((4 * traffic.tail.sum() + noise) / traffic.rates.sum())


def pmle_bounds(traffic: Traffic, mode: str) -> tuple[float, float]:
    """The oracle inequality 4·σ_k + 8·√(L·min[KL + 2·pen]), and its form with ‖θ* - θ‖₁²/c for KL.

    The minimum is taken over a few good candidates, which can only loosen the bounds.
    """
    d = traffic.columns.shape[1]
    truth = traffic.rates * traffic.exposure(mode) * d
    total, means = float(truth.sum()), traffic.F @ truth / d
    lattice, wired = _lattice(traffic, mode), np.unique(traffic.columns)
    by_divergence = by_distance = np.inf
    for candidate in _candidates(traffic, truth, lattice.quantum * d):
        fitted = traffic.F @ candidate / d
        penalty = 2 * lattice.penalty(int(np.count_nonzero(candidate)))
        by_divergence = min(by_divergence, kl_div(means, fitted).sum() + penalty)
        if (floor := fitted[wired].min()) > 0:
            by_distance = min(by_distance, np.abs(truth - candidate).sum() ** 2 / floor + penalty)
    tail = 4 * traffic.tail.sum() / traffic.rates.sum()
    oracle, l1_form = tail + 8 * np.sqrt(np.array([by_divergence, by_distance]) / total)
    return float(oracle), float(l1_form)


def _lattice(traffic: Traffic, mode: str) -> Lattice:
    """The paper's candidates, with √δ = 1/(2nL), in counts a counter."""
    n, total, exposure = len(traffic.rates), float(traffic.rates.sum()), traffic.exposure(mode)
    return Lattice(n, total * exposure, max(exposure / (2 * n * max(total, 1)), 1e-12))


def _candidates(traffic: Traffic, truth: Floats, quantum: float) -> Iterator[Floats]:
    """The r largest flows as they are, and the rest spread over flows that reach every counter."""
    n, order, cover = len(truth), np.argsort(-truth), _cover(traffic.columns)
    for kept in np.unique([min(traffic.whales, n), *np.geomspace(1, n, 30).round().astype(int)]):
        candidate = np.zeros(n)
        candidate[order[:kept]] = truth[order[:kept]]
        candidate[cover] += truth[order[kept:]].sum() / len(cover)
        yield np.floor(candidate / quantum) * quantum


def _cover(columns: Ints) -> Ints:
    """A few flows that between them reach every counter that any flow reaches."""
    reached = np.zeros(columns.max() + 1, bool)
    cover = []
    for wanted in range(columns.shape[1], 0, -1):
        for flow in np.flatnonzero((~reached[columns]).sum(axis=1) >= wanted):
            if (~reached[columns[flow]]).sum() >= wanted:
                reached[columns[flow]] = True
                cover.append(flow)
    return np.array(cover)


def direct_risk(traffic: Traffic, trials: int, rng: np.random.Generator) -> Risk:
    """The direct method on a full bank."""

    def fit() -> Result:
        packets = rng.poisson(traffic.rates * traffic.seconds)
        return estimate(traffic.F, traffic.F @ packets, "direct", time_budget=_SECONDS_A_FIT)

    return _risk(fit, traffic.rates * traffic.seconds, trials)


def pmle_risk(
    traffic: Traffic, mode: str, trials: int, rng: np.random.Generator, *, as_in_theorem: bool
) -> Risk:
    """pMLE on a Poisson bank: as by default, or with the theorem's ℓ0 penalty and known total."""
    truth, lattice = traffic.rates * traffic.exposure(mode), _lattice(traffic, mode)
    options: dict[str, Any] = {"time_budget": _SECONDS_A_FIT}
    if as_in_theorem:
        options |= {"penalty": "l0", "total": lattice.total, "quantum": lattice.quantum}
    means = np.asarray(traffic.F @ truth)
    return _risk(lambda: estimate(traffic.F, rng.poisson(means), "pmle", **options), truth, trials)


def _risk(fit: Callable[[], Result], truth: Floats, trials: int) -> Risk:
    results = (fit() for _ in range(trials))
    errors, converged = np.array(
        [(np.abs(r.x - truth).sum() / truth.sum(), r.converged) for r in results]
    ).T
    spread = float(errors.std(ddof=1) / np.sqrt(trials))
    return Risk(float(errors.mean()), spread, trials - int(converged.sum()))
