"""Reading bytes as packets: the estimators count in packets of one typical length."""

import numpy as np

from estimator_service.estimators.measurement import Weights
from whale_base.arrays import Floats

FULL_PACKET = 1500
"""Where few packets have been seen, the next may well be this long."""
_LEAST_DOUBT = 1e-6


def typical_length(total: float, squares: float) -> float:
    """The length of the packet that holds a random byte, given the sums of lengths and squares.

    A random share of the bytes, in units of this length, varies as a Poisson count does.
    """
    return (squares + FULL_PACKET**2) / (total + FULL_PACKET)


def weights_of(samples: Floats, sums: Floats, squares: Floats) -> Weights:
    """Each flow's mean length: that of its samples, drawn towards the mean of all flows.

    How far follows from how much lengths differ within flows and between them. The arguments
    have shape (n,): how often each flow was sampled, and the sums of those lengths and squares,
    in units of the typical length.
    """
    seen = samples > 0
    # One more flow, of a typical packet, keeps a few short packets from passing for the rule.
    counts, means = np.append(samples[seen], 1), np.append(sums[seen] / samples[seen], 1)
    common = float(means.mean())
    scatter = np.maximum(squares - sums**2 / np.maximum(samples, 1), 0)
    spread = float(means.var())
    # Until a flow has been sampled twice, half of the spread is put down to each cause.
    within = (float(scatter.sum()) + spread / 2) / (float((counts - 1).sum()) + 1)
    between = max(spread - within * float((1 / counts).mean()), 0.01 * within, _LEAST_DOUBT)
    borrowed = max(within / between, _LEAST_DOUBT)  # the samples that the common mean is worth
    mean = (sums + borrowed * common) / (samples + borrowed)
    own = (scatter + 2 * within * mean / common) / (np.maximum(samples - 1, 0) + 2)
    doubt = np.where(seen, own / (samples + borrowed), between) / mean**2
    return Weights(sums, mean, np.maximum(doubt, _LEAST_DOUBT))
