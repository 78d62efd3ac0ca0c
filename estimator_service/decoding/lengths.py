"""Reading bytes as packets: the estimators count in packets of one typical length."""

import numpy as np

from estimator_service.estimators.measurement import Weights
from whale_base.arrays import Floats

FULL_PACKET = 1500
"""Where few packets have been seen, the next may well be this long."""
_BORROWED = 0.4
"""The samples that the mean length of all flows is worth. More lets a flood shorten the rest."""
_LEAST_DOUBT = 1e-6


def typical_length(total: float, squares: float) -> float:
    """The length of the packet that holds a random byte, given the sums of lengths and squares.

    A random share of the bytes, in units of this length, varies as a Poisson count does.
    """
    return (squares + FULL_PACKET**2) / (total + FULL_PACKET)


def weights_of(samples: Floats, sums: Floats, squares: Floats) -> Weights:
    """Each flow's mean length: that of its samples, drawn towards the mean of all flows.

    The arguments have shape (n,): how often each flow was sampled, and the sums of those lengths
    and of their squares, in units of the typical length.
    """
    seen, repeats = samples > 0, np.maximum(samples - 1, 0)
    # One more flow, of a typical packet, keeps a few short packets from passing for the rule.
    common = float(np.append(sums[seen] / samples[seen], 1).mean())
    mean = (sums + _BORROWED * common) / (samples + _BORROWED)
    scatter = np.maximum(squares - sums**2 / np.maximum(samples, 1), 0) / mean**2
    usual = (float(scatter.sum()) + 1) / (float(repeats.sum()) + 1)
    doubt = (scatter + 2 * usual) / (repeats + 2) / (samples + _BORROWED)
    return Weights(sums, mean, np.maximum(doubt, _LEAST_DOUBT))
