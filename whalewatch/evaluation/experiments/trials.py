"""One random trial of each experiment: draw flows and counts, estimate, and score."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from counter_hw.wiring import Wiring
from estimator_service.estimators import estimate
from whale_base.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

DEGREE = 8
SAME, EQUAL = "same packets", "equal expected counts"

PMLE = "pMLE"
TUNED = "pMLE, ℓ1 weight chosen from the truth"
ALGORITHM_1 = "pMLE by Algorithm 1, given k"
SCATTER = "pMLE, scatter bank"
LP = "LP (direct)"
SSMP = "SSMP, given k"
EXACT = "a counter for each flow"

_TIME_BUDGET = 3600  # never reached, so that results do not depend on the machine


class TrialOutcome(NamedTuple):
    """How one method did in one trial."""

    comparison: str
    method: str
    error: float
    """Relative ℓ1 error against the true rates."""
    recovered: bool
    """Whether the k largest estimates are exactly the k whales."""
    converged: bool


@dataclass(frozen=True)
class SparseTrial:
    """`whales` of `flows` entries have the same intensity, and the others are zero."""

    flows: int
    whales: int
    intensity: int
    counters: int
    seed: int
    trial: int

    def run(self) -> list[TrialOutcome]:
        rng = np.random.default_rng([self.seed, self.trial, self.whales, self.counters])
        F = random_matrix(self.flows, self.counters, rng)
        truth = np.zeros(self.flows)
        truth[rng.choice(self.flows, self.whales, replace=False)] = self.intensity / DEGREE
        fit = estimate(F, rng.poisson(np.asarray(F @ truth)), time_budget=_TIME_BUDGET)
        guesses = {PMLE: fit.x, TUNED: fit.x * best_shrinkage(fit.x, truth)}
        return [
            TrialOutcome("", method, *score(x, truth, self.whales), fit.converged)
            for method, x in guesses.items()
        ]


@dataclass(frozen=True)
class RouterTrial:
    """Whales of rate 1000 / rank^alpha among faint minnows, watched for `updates` seconds."""

    flows: int
    counters: int
    alpha: float
    whales: int
    updates: int
    seed: int
    trial: int

    def run(self) -> list[TrialOutcome]:
        key = [self.seed, self.trial, self.whales, self.updates, round(100 * self.alpha)]
        rng = np.random.default_rng(key)
        F = random_matrix(self.flows, self.counters, rng)
        truth = self.updates * whale_rates(self.flows, self.whales, self.alpha, rng)
        packets = rng.poisson(truth)
        full, m = F @ packets, self.counters
        # A packet is counted if its slot is that of one of its d counters.
        sliced = scatter(F, rng.binomial(packets, DEGREE / m), rng)
        equal = rng.poisson(np.asarray(F @ truth))

        def outcome(comparison: str, label: str, y: Any, scale: int, **how: Any) -> TrialOutcome:
            fit = estimate(F, y, time_budget=_TIME_BUDGET, **how)
            scores = score(scale * fit.x, truth, self.whales)
            return TrialOutcome(comparison, label, *scores, fit.converged)

        shared = [
            outcome(SAME, SCATTER, scatter(F, packets, rng), DEGREE),
            outcome(SAME, LP, full, 1, method="direct"),
            outcome(SAME, SSMP, full, 1, method="ssmp", whales=self.whales),
            TrialOutcome(SAME, EXACT, *score(packets.astype(float), truth, self.whales), True),
        ]
        return [
            outcome(SAME, PMLE, sliced, m),
            outcome(SAME, ALGORITHM_1, sliced, m, whales=self.whales),
            *shared,
            outcome(EQUAL, PMLE, equal, 1),
            outcome(EQUAL, ALGORITHM_1, equal, 1, whales=self.whales),
            *(other._replace(comparison=EQUAL) for other in shared),
        ]


Trial = SparseTrial | RouterTrial


def run_trial(trial: Trial) -> list[TrialOutcome]:
    return trial.run()


def whale_rates(flows: int, whales: int, alpha: float, rng: np.random.Generator) -> Floats:
    """Whales of rate 1000 / rank^alpha at random places, and minnows of rate |N(0, 10⁻⁶)|."""
    rates = np.abs(rng.normal(0, 1e-3, flows))
    rates[rng.choice(flows, whales, replace=False)] = 1000 / np.arange(1.0, whales + 1) ** alpha
    return rates


def scatter(F: "csc_array[np.float64]", packets: Ints, rng: np.random.Generator) -> Floats:
    """The counts when each packet goes to one of its flow's d counters at random."""
    shares = rng.multinomial(packets, np.full(DEGREE, 1 / DEGREE))
    return np.bincount(F.indices, shares.ravel(), F.shape[0]).astype(np.float64)


class TrialScore(NamedTuple):
    error: float
    recovered: bool


def score(x: Floats, truth: Floats, whales: int) -> TrialScore:
    """Relative ℓ1 error, and whether every whale's estimate is above every minnow's."""
    order = np.argsort(-truth)
    recovered = x[order[:whales]].min() > x[order[whales:]].max(initial=0)
    return TrialScore(float(np.abs(x - truth).sum() / truth.sum()), bool(recovered))


def best_shrinkage(x: Floats, truth: Floats) -> float:
    """The factor from 0 to 1 that brings x nearest to the truth in ℓ1.

    An ℓ1 weight τ scales the estimate by d / (d + τ), so this is the paper's search for the best τ.
    """
    used = x > 0
    if not used.any():
        return 1.0
    median = np.quantile(truth[used] / x[used], 0.5, weights=x[used], method="inverted_cdf")
    return min(float(median), 1.0)


def random_matrix(flows: int, counters: int, rng: np.random.Generator) -> "csc_array[np.float64]":
    """F for a hashed wiring with a random seed, shape (counters, flows)."""
    keys = np.zeros((flows, 5), np.uint64)
    keys[:, 1] = np.arange(flows)
    return Wiring(counters, DEGREE, int(rng.integers(2**63))).matrix(keys)
