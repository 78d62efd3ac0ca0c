"""Flows that somebody asks about although they were not sampled."""

import numpy as np

from estimator_service.estimators.measurement import Weights
from estimator_service.estimators.methods.bayes.fit import Posterior
from estimator_service.estimators.methods.bayes.model import amounts_of
from whale_base.arrays import Floats, Ints

_ABSENT = 0.3
"""The prior chance that such a flow sent nothing. Any other size is log-uniform, but for
its chance of going unsampled."""
_SHORT_PACKET = 0.05
"""Bytes of unknown lengths are fitted in steps of this share of a typical packet."""


def estimate_asked(fit: Posterior, counters: Ints, trust: float) -> Floats:
    """The low, estimated and high packets (k, 3) of unsampled flows with `counters` (k, d).

    The fit has put their packets down to the background, and is not changed.
    """
    model, nothing = fit.model, np.zeros(len(counters))
    weights = Weights.of_ones(nothing)
    if model.doubts.any():
        weights = Weights(nothing, nothing + _SHORT_PACKET, nothing + 1)
    wider = fit.extended(counters, weights, alone=True)
    asked = len(model.samples) + np.arange(len(counters))
    knots, rate = wider.prior.knots, model.probability * model.unit * weights.mean[0]
    chances = wider.prior.widths / (knots + 1) * np.exp(-np.minimum(rate * knots, 40))
    chances *= (1 - _ABSENT) / chances[1:].sum()
    chances[0] = _ABSENT
    sizes = np.zeros((len(wider.model.samples), 3))
    sizes[asked] = wider.estimate_further(asked, chances, trust) * model.unit
    return amounts_of(wider.model, sizes)[asked]
