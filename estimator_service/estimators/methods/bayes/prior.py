"""The law of flow sizes, learnt from the flows' own posteriors."""

import numpy as np

from whale_base.arrays import Floats

_GROWTH = 0.25
"""The gap between knots as a share of their size, or one unit where that is more."""
_STIFFNESS = 0.25
_CROWD = 0.2
_PSEUDO_FLOWS = 1.0
_MOST_KNOTS = 150
_LONGEST_LEAP = 0.5


class Prior:
    """A density over whole sizes whose logarithm is linear between `knots`."""

    def __init__(self, largest: float) -> None:
        knots = [0.0]
        growth = max(_GROWTH, (largest + 1) ** (1 / _MOST_KNOTS) - 1)
        while len(knots) < 4 or knots[-2] <= largest:
            knots.append(knots[-1] + max(round(growth * knots[-1]), 1))
        self._lay(np.array(knots), -2 * np.log1p(knots))

    def _lay(self, knots: Floats, log_density: Floats) -> None:
        gaps = np.diff(knots)
        self.knots = knots
        self.widths = (np.append(1, gaps) + np.append(gaps, gaps[-1])) / 2
        self.log_density = self._fitted = log_density
        self._roughness = _roughness(np.log(knots[1:] + 0.5))

    def refine(self, tally: Floats) -> None:
        """Halve the gaps beside any knot that holds a crowd, as when all flows are alike."""
        crowded = tally > max(_CROWD * tally.sum(), 10)
        gaps = np.diff(self.knots)
        wide = gaps > np.maximum(np.sqrt(self.knots[1:]), 0.02 * self.knots[1:])
        split = (crowded[:-1] | crowded[1:]) & wide & (gaps > 1)
        if split.any() and len(self.knots) < _MOST_KNOTS + 20:
            knots = np.union1d(self.knots, (self.knots[:-1] + gaps // 2)[split])
            self._lay(knots, np.interp(knots, self.knots, self.log_density))

    def match(self, mean: float, cap: float) -> None:
        """Start from the power law whose sizes up to `cap` have about this mean."""
        scales = np.geomspace(0.03, cap + 1, 40)[:, None]
        laws = -2 * np.log1p(self.knots / scales)
        masses = np.exp(laws) * self.widths * (self.knots <= cap + 1)
        means = masses @ self.knots / masses.sum(axis=1)
        self.log_density = self._fitted = laws[np.argmin(np.abs(means - mean))]

    def learn(self, tally: Floats, seen: Floats, momentum: float) -> None:
        """Fit the flows counted at each knot, where a flow is a candidate with chance `seen`.

        The fit is a Poisson likelihood less a penalty on curvature in log-log coordinates: it
        follows the data where there are many flows and a power law where there are few. Such refits
        creep where the counts say little, so the prior leaps on by `momentum` times the last step.
        """
        exposure = self.widths * seen
        vague = exposure / (1 + self.knots)
        counts = tally + _PSEUDO_FLOWS * vague / vague.sum()
        fitted = self._fitted[1:]
        fitted = fitted + np.log(counts[1:].sum() / (exposure[1:] @ np.exp(fitted)))
        for _ in range(20):
            expected = exposure[1:] * np.exp(fitted)
            slope = counts[1:] - expected - self._roughness @ fitted
            step = np.linalg.solve(self._roughness + np.diag(expected + 1e-6), slope)
            longest = np.abs(step).max()
            fitted = fitted + step / max(longest / 2, 1)
            if longest < 0.1:
                break
        fitted = np.append(np.log(tally[0] + 0.5), fitted)
        leap = np.clip(momentum * (fitted - self._fitted), -_LONGEST_LEAP, _LONGEST_LEAP)
        self.log_density, self._fitted = fitted + leap, fitted


def _roughness(places: Floats) -> Floats:
    """The matrix of the integral of a function's squared second derivative over `places`."""
    gaps = np.diff(places)[:, None]
    slopes = np.diff(np.eye(len(places)), axis=0) / gaps
    spacing = (gaps[1:] + gaps[:-1]) / 2
    # Where knots were added the law is known to be sharp, and bends are measured in knots.
    laxity = np.minimum(spacing / (0.8 * np.log1p(_GROWTH)), 1) ** 1.5
    bends = np.diff(slopes, axis=0) * laxity / np.sqrt(spacing)
    roughness: Floats = _STIFFNESS * bends.T @ bends
    return roughness
