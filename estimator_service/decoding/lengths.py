"""Reading bytes as packets: the estimators count in packets of one typical length."""

import numpy as np

from estimator_service.estimators.measurement import Weights
from whale_base.arrays import Floats

_LEAST_DOUBT = 1e-6


def typical_length(total: float, squares: float) -> float:
    """The length of the packet that holds a random byte, given the sums of lengths and squares.

    A random share of the bytes, in units of this length, varies as a Poisson count does.
    """
    return max(squares / total, 1.0) if total > 0 else 1.0


def weights_of(samples: Floats, sums: Floats, squares: Floats) -> Weights:
    """Each flow's mean length: that of its samples, drawn towards the mean of all flows.

    How far follows from how much lengths differ within flows and between them. The arguments
    have shape (n,): how often each flow was sampled, and the sums of those lengths and squares.
    """
    seen = samples > 0
    counts, means = samples[seen], sums[seen] / samples[seen]
    common = max(float(means.mean()), _LEAST_DOUBT)
    scatter = np.maximum(squares - sums**2 / np.maximum(samples, 1), 0)
    spread = float(means.var())
    # Until a flow has been sampled twice, half of the spread is put down to each cause.
    within = (float(scatter.sum()) + spread / 2) / (float((counts - 1).sum()) + 1)
    between = max(spread - within * float((1 / counts).mean()), 0.01 * within, _LEAST_DOUBT)
    borrowed = max(within / between, _LEAST_DOUBT)  # the samples that the common mean is worth
    mean = (sums + borrowed * common) / (samples + borrowed)
    own = (scatter + 2 * within * mean / common) / (np.maximum(samples - 1, 0) + 2)
    doubt = np.where(seen, own / (samples + borrowed), between) / mean**2
    return Weights(sums, mean, np.clip(doubt, _LEAST_DOUBT, 1))
