"""The largest flows considered together.

Belief propagation takes a flow's counters for independent witnesses. They are not when the same
few flows fill them, as in a tiny bank, and its intervals then come out too narrow. A normal model
of the largest flows alone is small enough to solve exactly, and shows by how much.
"""

from typing import NamedTuple

import numpy as np

from estimator_service.estimators.methods.bayes.fit import Posterior
from whale_base.arrays import Floats, Ints

MAX_FLOWS = 128
MAX_EDGES = 4096


class Correction(NamedTuple):
    """What to add to each flow's size and to its variance, in units."""

    shift: Floats
    variance: Floats


def correct(fit: Posterior, flows: Ints) -> Correction:
    """Compare the exact normal posterior of `flows` with one that ignores their correlation."""
    model, beliefs = fit.model, fit.beliefs
    degrees = np.diff(model.starts)[flows].astype(np.int64)
    edges = np.concatenate([np.arange(model.starts[f], model.starts[f + 1]) for f in flows])
    rows, places = np.unique(model.rows[edges], return_inverse=True)
    # A last column stands for the error in the background's mean, which all counters share.
    design = np.zeros((len(rows), len(flows) + 1))
    gains = model.gain * np.repeat(model.weights[flows], degrees)
    design[places, np.repeat(np.arange(len(flows)), degrees)], design[:, -1] = gains, model.gain
    mean, variance = (
        np.maximum(beliefs.sums[rows, order] - np.bincount(places, beliefs.edges[edges, order]), 0)
        for order in range(2)
    )
    noise = fit.noise()
    variance += noise[rows]
    sizes = beliefs.mean[flows]
    left = model.counts[rows] - model.floors[rows] - mean
    left -= design[:, :-1] @ (sizes - model.least[flows])

    centre, spread = _without_counters(fit, flows)
    spread = np.append(spread, _background_error(fit, rows) / model.gain)
    # The floor keeps the solve well conditioned however exact the counters are.
    variance = np.maximum(variance, 1e-10 * (design**2 @ spread**2))
    scaled = design * spread / np.sqrt(variance)[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled + np.eye(len(spread)))
    pull = scaled.T @ (left / np.sqrt(variance)) + np.append((centre - sizes) / spread[:-1], 0)
    joint = (np.diag(covariance) * spread**2)[:-1]
    apart = 1 / (1 / spread[:-1] ** 2 + 1 / fit.interference(noise)[flows] ** 2)
    apart = np.maximum(apart, spread[:-1] ** 2 / (1 + (scaled**2).sum(axis=0)[:-1]))
    tangled = joint > 1.5 * apart
    shift = (spread * (covariance @ pull))[:-1]
    return Correction(np.where(tangled, shift, 0), np.where(tangled, joint - apart, 0))


def _without_counters(fit: Posterior, flows: Ints) -> tuple[Floats, Floats]:
    """The centre and standard deviation of each size, from its samples or else vague."""
    model = fit.model
    if not model.probability:
        return fit.beliefs.mean[flows], fit.beliefs.mean[flows] + 1
    scale = 1 / (model.probability * model.unit)
    samples = model.samples[flows]
    return samples * scale, np.sqrt(samples + 1 + model.doubts[flows] * samples**2) * scale


def _background_error(fit: Posterior, rows: Ints) -> float:
    """The standard error of the background's mean, given all counters but `rows`."""
    if fit.background is None:
        return 0.0
    model = fit.model
    weights = 1 / (fit.beliefs.sums[:, 1] + (0 if model.exact else model.counts + 1))
    weights[rows] = 0
    return float((fit.background.mean_precision + weights.sum()) ** -0.5)
