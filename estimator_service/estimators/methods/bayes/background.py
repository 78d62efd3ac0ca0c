"""What flows outside F add to a counter."""

import numpy as np

from estimator_service.estimators.methods.bayes.model import Model
from whale_base.arrays import Floats


class Background:
    """Three cumulants of the unnamed flows' share of one counter.

    The numbers of keys sampled once, twice and three times give them whatever the flow sizes are
    (Good and Turing's argument). What the named flows leave in the counters refines them.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._guess = np.zeros(2)
        self._precision = np.zeros(2)
        self._shape = 2.0
        mean = float(np.median(model.counts)) / 2 + 0.01
        self._mean, self._variance = mean, mean * (mean + 1)
        if model.probability:
            self._guess_from_samples()

    @property
    def cumulants(self) -> Floats:
        """Mean, variance and third cumulant."""
        return np.array([self._mean, self._variance, self._shape * self._variance**2 / self._mean])

    @property
    def mean_precision(self) -> float:
        """How well the mean is known without reading the counters one by one."""
        return float(max(self._precision[0], 1 / (self._model.counts.mean() + 1) ** 2))

    def _guess_from_samples(self) -> None:
        model = self._model
        means = [model.known[model.samples == k] / k for k in (1, 2, 3)]
        keys = np.array([(own**k).sum() for k, own in enumerate(means, 1)]) + 0.5
        odds = (1 - model.probability) / model.probability / model.packets_per_count
        share = max(len(model.rows), 1) / (len(model.samples) * len(model.counts))
        first, second, third = share * keys * [1, 2, 6] * odds ** np.arange(1, 4)
        if model.exact:
            gain = model.gain * ((means[0] ** 2).sum() + 0.5) / keys[0]
            second, third = second + gain * first, third + 3 * gain * second + gain**2 * first
        self._mean, self._variance = first, second
        self._shape = float(np.clip(third * first / second**2, 1, 4))
        self._guess = np.array([first, second])
        squares = np.array([(means[0] ** 2).sum(), (means[1] ** 4).sum()]) + 0.5
        self._precision = keys[:2] ** 2 / squares / self._guess**2

    def release(self, mean: float, variance: float) -> None:
        """Give up a part, which the model now explains by flows of its own."""
        self._guess = np.maximum(self._guess - [mean, variance], self._guess / 4)
        self._precision = self._precision / 2
        self._mean = max(self._mean - mean, self._mean / 4)
        self._variance = max(self._variance - variance, self._variance / 4)

    def learn(self, sums: Floats) -> None:
        """Refit to what the named flows, whose cumulants are `sums` (m, 3), leave unexplained."""
        model = self._model
        left = model.counts - model.floors - sums[:, 0]
        noise = sums[:, 1] + (0 if model.exact else model.floors + sums[:, 0] + self._mean)
        weights = 1 / (noise + self._variance)
        mean = self._blend(0, weights, left)
        variance = self._blend(1, weights**2 / 3, (left - self._mean) ** 2 - noise)
        self._mean = max(mean, self._mean / 2, 1e-3 * model.gain)
        self._variance = max(variance, self._variance / 2, 1e-3 * model.gain**2)

    def _blend(self, order: int, weights: Floats, values: Floats) -> float:
        guess, precision = self._guess[order], self._precision[order]
        return float((weights @ values + precision * guess) / (weights.sum() + precision))
