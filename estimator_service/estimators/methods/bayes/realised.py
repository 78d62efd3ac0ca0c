"""From a flow's expected packets to the packets it really sent."""

import numpy as np

from estimator_service.estimators.methods.bayes.messages import Beliefs
from estimator_service.estimators.methods.bayes.model import Model
from whale_base.arrays import Floats
from whale_base.kernels import kernel


@kernel
def realised_packets(model: Model, beliefs: Beliefs, sizes: Floats, trust: float) -> Floats:
    """Quantiles of each flow's packets, given those of its size; both have shape (n, 3).

    Given its size, a flow's packets are its samples and a Poisson number more. Counters that see
    many of them say how far that number strayed: a scatter flow alone in its counters is exact.
    At a `trust` of 0 they are not asked.
    """
    packets = np.empty_like(sizes)
    per_count, spread = model.packets_per_count, np.empty(3)
    for flow in range(len(sizes)):
        sampled, length = model.samples[flow], model.weights[flow]
        for level in range(3):
            unsampled = sizes[flow, level] * model.gain * per_count
            own = (model.known[flow] + length * unsampled) / per_count
            score, precision = 0.0, 0.0
            for edge in range(model.starts[flow], model.starts[flow + 1]):
                row = model.rows[edge]
                others = beliefs.sums[row, 0] - beliefs.edges[edge, 0]
                others = max(others + model.floors[row] - model.known[flow] / per_count, 0.0)
                unsure = max(beliefs.sums[row, 1] - beliefs.edges[edge, 1], 0.0)
                weight = trust / ((own + others + unsure + 1e-12) * per_count)
                score += (model.counts[row] - others - own) * weight
                precision += length * weight / per_count
            open_share = max(1 - precision * sampled, 1e-9)
            packets[flow, level] = sampled + max(unsampled * (1 + score / open_share), 0.0)
            spread[level] = unsampled * max(1 - precision * unsampled / open_share, 0.0)
        middle = packets[flow, 1]
        below = np.hypot(packets[flow, 0] - middle, 1.96 * np.sqrt(spread[1]))
        above = np.hypot(packets[flow, 2] - middle, 1.96 * np.sqrt(spread[1]))
        packets[flow, 0], packets[flow, 2] = max(middle - below, sampled), middle + above
    return packets
