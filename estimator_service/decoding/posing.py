"""A window of shared counters as the estimators take it: F, y, and how they were measured."""

from dataclasses import dataclass

import numpy as np

from counter_hw.window import Window
from estimator_service.decoding.lengths import typical_length, weights_of
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement
from flow_data.keys import Keys
from flow_data.table import KeyTable
from whale_base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Posed:
    """The flows `keys` (n, 5), their graph and the counts y, which are in steps of `length`."""

    keys: Keys
    graph: Graph
    y: Floats
    known: Measurement
    length: float
    """1, or the bytes of a typical packet."""
    squares: Floats
    """For each flow, the sum of the squares of its sampled packets' weights."""

    @property
    def scale(self) -> float:
        """The packets or bytes in a unit of x."""
        return (self.known.packets_per_count or 1) * self.length


def pose(window: Window, bank: str, also: Keys | None) -> Posed:
    """The problem of one bank, for the flows that the window names and for those of `also`."""
    counted, background = window.shared(bank), has_background(window)
    spec = counted.spec
    keys, samples, sums = _candidates(window, also if background else None)
    length, weights, squares = 1.0, None, samples
    if spec.unit == "bytes" and sums.any():
        length = typical_length(*sums.sum(axis=0))
        squares = sums[:, 1] / length**2
        weights = weights_of(samples, sums[:, 0] / length, squares)
    elif spec.unit == "bytes":
        samples = np.zeros(len(keys))
        length = 1.0 if spec.exact else typical_length(counted.total, counted.squares)
    # That a declared flow was never sampled is news, but not that an asked one was not.
    sampling = (
        window.samples if samples.any() or (spec.unit == "packets" and not background) else None
    )
    probability = sampling.probability if sampling else 0.0
    known = Measurement(
        "none" if spec.exact else "poisson",
        background,
        samples if probability else None,
        probability or None,
        spec.packets_per_count,
        weights,
        whole=length == 1,
        keys=keys,
        wiring=spec.wiring,
        asked=int((samples == 0).sum()) if probability and background else 0,
    )
    graph = Graph.of_columns(spec.wiring.columns(keys, window.declared), spec.wiring.counters)
    return Posed(keys, graph, counted.counts / length, known, length, squares)


def has_background(window: Window) -> bool:
    """Whether the counters may hold packets of flows that the window does not name."""
    samples = window.samples
    return window.declared is None and (samples is None or samples.probability < 1)


def _candidates(window: Window, also: Keys | None) -> tuple[Keys, Floats, Floats]:
    """The flows to estimate (n, 5), their samples (n,), and those samples' sums (n, 2)."""
    keys, samples = window.candidates()
    if also is not None:
        table = KeyTable()
        table.add(keys, samples)
        table.rows(also)
        keys, samples = table.keys, table.counts
    sums = np.zeros((len(keys), 2))
    if window.samples is not None and window.samples.sums is not None:
        named = window.samples.keys
        sums[slice(None) if keys is named else KeyTable.of(keys).find(named)] = window.samples.sums
    return keys, samples.astype(np.float64), sums
