"""The problem as the kernels see it: each flow's size is a whole number of units."""

import math
from typing import NamedTuple

import numpy as np

from estimator_service.estimators.graph import Graph, Index
from estimator_service.estimators.measurement import Weights
from whale_base.arrays import Floats, Ints

_FINEST_COUNT = 0.15
"""A unit adds at most this many counts or samples, so that whole units lose no precision."""


class Model(NamedTuple):
    """Flow i of size k adds `gain * weights[i] * (k - least[i])` above its counters' floors.

    With exact counters a size is the flow's packets, at least its samples. With Poisson counters
    it is the packets expected, in units of `unit`. The samples are then known packets, and the
    size explains only the rest. Where bytes are counted, a size is in packets of the length that
    the flow is expected to have, and so also takes up any error in that length.
    """

    starts: Index
    rows: Index
    counts: Floats
    """Shape (m,)."""
    floors: Floats
    """What the sampled packets add to each counter, shape (m,)."""
    samples: Floats
    """Shape (n,), as are `least` and `most`, the sizes that the counts allow."""
    least: Floats
    most: Floats
    known: Floats
    """These three are the flows' `Weights`."""
    weights: Floats
    doubts: Floats
    exact: bool
    probability: float
    """Of sampling a packet; 0 without samples."""
    log_unsampled: float
    """The logarithm of the chance that a packet is not sampled."""
    packets_per_count: float
    unit: float
    gain: float


def pose(
    graph: Graph,
    y: Floats,
    exact: bool,
    samples: Floats,
    weights: Weights,
    probability: float,
    per_count: float,
    unit: float | None = None,
) -> Model:
    """The model of counts y (m,) and samples (n,), for `per_count` packets a count."""
    floors = graph.spread(weights.sampled) / per_count
    if exact:
        unit, gain, least = 1.0, 1 / per_count, samples
        room = np.maximum(y - floors, 0)
    else:
        unit = unit or _unit(graph, y, probability, per_count)
        gain, least = (1 - probability) * unit / per_count, np.zeros(graph.n)
        room = y + 5 * np.sqrt(y) + 8
    most = least + np.floor(
        graph.least(room) / (gain * weights.mean) + 1e-6 + (weights.doubt > 0) / 2
    )
    uncounted = graph.degrees == 0
    if probability:
        most[uncounted] = np.ceil(2 * (samples[uncounted] + 8) / (probability * unit))
    else:
        most[uncounted] = np.ceil(room.max() / gain)
    return Model(
        graph.starts,
        graph.rows,
        y,
        floors,
        samples,
        least,
        most,
        weights.sampled,
        weights.mean,
        weights.doubt,
        exact,
        probability,
        math.log1p(-probability),
        per_count,
        unit,
        gain,
    )


def with_flows(model: Model, counters: Ints, weights: Weights) -> Model:
    """The model with further flows that were never sampled, whose `counters` have shape (k, d)."""
    count, degree = counters.shape
    starts = np.append(model.starts, model.starts[-1] + degree * np.arange(1, count + 1))
    rows = np.append(model.rows, counters)
    graph = Graph(starts.astype(np.uint32), rows.astype(np.uint32), len(model.counts))
    samples = np.append(model.samples, np.zeros(count))
    joined = Weights(
        np.append(model.known, weights.sampled),
        np.append(model.weights, weights.mean),
        np.append(model.doubts, weights.doubt),
    )
    rest = (model.probability, model.packets_per_count, model.unit)
    return pose(graph, model.counts, model.exact, samples, joined, *rest)


def amounts_of(model: Model, packets: Floats) -> Floats:
    """What each flow's low, estimated and high packets (n, 3) weigh: no less than its samples."""
    if model.doubts.any():  # bytes fall between whole sizes
        packets = packets + np.array([-0.5, 0, 0.5])
    known = model.known[:, None]
    return np.maximum(known + model.weights[:, None] * (packets - model.samples[:, None]), known)


def graph_of(model: Model) -> Graph:
    """The model's matrix."""
    return Graph(model.starts, model.rows, len(model.counts))


def _unit(graph: Graph, y: Floats, probability: float, per_count: float) -> float:
    degree = max(float(graph.degrees.mean()), 1.0)
    resolved = _FINEST_COUNT / (degree / per_count + probability)
    typical = per_count * float(y.sum()) / (degree * graph.n)
    return min(resolved, max(typical / 4, resolved / 32))
