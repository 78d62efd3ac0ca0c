"""Fitting far more flows than counters in a time that the counters set.

The counters say little of the smallest flows, whose beliefs move only as the prior does. Until
the fit settles, a few of them stand in for the rest.
"""

import numpy as np

from estimator_service.estimators.methods.bayes.messages import Beliefs
from estimator_service.estimators.methods.bayes.model import Model
from whale_base.arrays import Floats

_LEAST = 2000
"""The fewest flows that are swept as the largest, and about the number of delegates."""


class Panel:
    """The `largest` flows, and `delegates` that each speak for `stride` of the others."""

    def __init__(self, model: Model, beliefs: Beliefs, largest: int) -> None:
        order = np.argsort(-model.known, kind="stable")
        self.stride = (len(order) - largest) // _LEAST
        self.largest = order[:largest]
        self.delegates = order[largest + self.stride // 2 :: self.stride].copy()
        self.swept = np.concatenate([self.largest, self.delegates])
        self._model, self._beliefs = model, beliefs
        self._at_first = self._load()

    @classmethod
    def of(cls, model: Model, beliefs: Beliefs) -> "Panel | None":
        """A panel, if it would be well under half of the flows."""
        largest = max(len(model.counts) // 2, _LEAST)
        return cls(model, beliefs, largest) if len(model.samples) > 3 * (largest + _LEAST) else None

    def drift(self) -> Floats:
        """What the flows that are not swept would by now add to a counter's mean and variance."""
        return (self.stride - 1) * (self._load() - self._at_first)

    def _load(self) -> Floats:
        model, beliefs, flows = self._model, self._beliefs, self.delegates
        gains = model.gain * model.weights[flows]
        shares = np.diff(model.starts)[flows] / len(model.counts)
        return np.array([gains * beliefs.mean[flows], gains**2 * beliefs.variance[flows]]) @ shares
