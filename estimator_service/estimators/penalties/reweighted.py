"""The penalties that are solved as one or more weighted ℓ1 problems."""

import numpy as np

from estimator_service.estimators.fits.likelihood import Fit, Likelihood
from estimator_service.estimators.fits.pilot import fit_pilot
from estimator_service.estimators.graph import Graph
from whale_base.arrays import Floats

_MAX_ROUNDS = 100


def fit_reweighted(likelihood: Likelihood, tau: float) -> Fit:
    """Penalty τ·Σ log(1 + x), by reweighted ℓ1 (Candès, Wakin and Boyd): a local minimum."""
    fit = likelihood.fit()
    value, steps = np.inf, fit.steps
    for _ in range(_MAX_ROUNDS):
        fit = likelihood.fit(tau / (1 + fit.x), fit.x)
        steps += fit.steps
        penalty = tau * float(np.log1p(fit.x[likelihood.is_flow]).sum())
        last, value = value, likelihood.value(fit.x) + penalty
        if not fit.converged or last - value <= likelihood.slack:
            return Fit(fit.x, value, None, steps, fit.converged)
    return Fit(fit.x, value, None, steps, False)


def fit_adaptive(likelihood: Likelihood, graph: Graph, y: Floats) -> Fit:
    """Weighted ℓ1 on the flows that a pilot fit finds within the background's noise.

    Without it, candidates that outnumber the counters would soak up the background.
    """
    pilot = fit_pilot(graph, y, likelihood.deadline)
    # Near a mean μ, half the deviance is the pilot's squared loss divided by μ.
    level = float(np.median(y))
    return likelihood.fit(pilot.weights / level if level > 0 else 0.0, pilot.x)
