"""The problem as the kernels see it: each flow's size is a whole number of units."""

import math
from typing import NamedTuple

import numpy as np

from estimator_service.estimators.graph import Graph, Index
from whale_base.arrays import Floats, Ints

_FINEST_COUNT = 0.15
"""A unit adds at most this many counts or samples, so that whole units lose no precision."""


class Model(NamedTuple):
    """Flow i of size k adds `gain * (k - least[i])` to each of its counters, above their floor.

    With exact counters a size is the flow's packets, at least its samples. With Poisson counters
    it is the packets expected, in units of `unit`. The samples are then known packets, and the
    size explains only the rest.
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
    probability: float,
    per_count: float,
    unit: float | None = None,
) -> Model:
    """The model of counts y (m,) and samples (n,), for `per_count` packets a count."""
    floors = graph.spread(samples) / per_count
    if exact:
        unit, gain, least = 1.0, 1 / per_count, samples
        room = np.maximum(y - floors, 0)
    else:
        unit = unit or _unit(graph, y, probability, per_count)
        gain, least = (1 - probability) * unit / per_count, np.zeros(graph.n)
        room = y + 5 * np.sqrt(y) + 8
    most = least + np.floor(graph.least(room) / gain + 1e-6)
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
        exact,
        probability,
        math.log1p(-probability),
        per_count,
        unit,
        gain,
    )


def with_flows(model: Model, counters: Ints) -> Model:
    """The model with further flows that were never sampled, whose `counters` have shape (k, d)."""
    count, degree = counters.shape
    starts = np.append(model.starts, model.starts[-1] + degree * np.arange(1, count + 1))
    rows = np.append(model.rows, counters)
    graph = Graph(starts.astype(np.uint32), rows.astype(np.uint32), len(model.counts))
    samples = np.append(model.samples, np.zeros(count))
    known = (model.probability, model.packets_per_count, model.unit)
    wider = pose(graph, model.counts, model.exact, samples, *known)
    return wider._replace(most=np.minimum(wider.most, model.most.max()))


def graph_of(model: Model) -> Graph:
    """The model's matrix."""
    return Graph(model.starts, model.rows, len(model.counts))


def _unit(graph: Graph, y: Floats, probability: float, per_count: float) -> float:
    degree = max(float(graph.degrees.mean()), 1.0)
    resolved = _FINEST_COUNT / (degree / per_count + probability)
    typical = per_count * float(y.sum()) / (degree * graph.n)
    return min(resolved, max(typical / 4, resolved / 32))
