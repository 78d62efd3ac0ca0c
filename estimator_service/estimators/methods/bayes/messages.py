"""One sweep of belief propagation over the flows.

A flow tells each of its counters three cumulants of what it adds there, judged from all its other
evidence. A counter sums them, and tells each flow the law of what the others add.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator_service.estimators.methods.bayes.counter import ROUNDING, weigh_counters
from estimator_service.estimators.methods.bayes.lanes import (
    LANES,
    Singles,
    exp,
    fill,
    lane_helper,
    lane_kernel,
    largest,
    load,
    maximum,
    store,
    total,
)
from estimator_service.estimators.methods.bayes.model import Model
from estimator_service.estimators.methods.bayes.nodes import (
    MAX_NODES,
    STEP,
    Grid,
    Nodes,
    SizeRange,
    place,
    sample_span,
    weigh_samples,
)
from whale_base.arrays import Floats, Ints


class Cumulants(NamedTuple):
    """The first three, which add over independent flows."""

    mean: float
    variance: float
    third: float


class Beliefs(NamedTuple):
    """All that a sweep reads and writes."""

    edges: Floats
    """Cumulants of what a flow adds to a counter, shape (ones in F, 3)."""
    sums: Floats
    """The same for all flows of a counter and the background, shape (m, 3)."""
    mean: Floats
    """Of each flow's size, shape (n,), as is `variance`."""
    variance: Floats
    quantiles: Floats
    """Each flow's low, estimated and high size, shape (n, 3)."""


class Sizes(NamedTuple):
    """The prior at its k knots. Both tables have one row for all flows, or a row for each."""

    knots: Floats
    log_prior: Singles
    tally: Floats
    """The sweep adds each flow's posterior mass here."""
    whale: float
    """The size, times its weight, from which a flow is among the largest."""
    share: float
    """A size of one of the largest flows costs this much more, divided by that size."""
    most_extra: float
    """But never more than this."""


@lane_kernel
def sweep(
    model: Model,
    beliefs: Beliefs,
    sizes: Sizes,
    nodes: Nodes,
    flows: Ints,
    trust: float,
    inertia: float,
) -> None:
    """Update `flows` in turn. Each message keeps a share `inertia` of the old one.

    The counters' log-likelihoods are scaled by `trust`; at 0 they are only upper bounds. With an
    inertia of 1 the messages stay as they are, and the quantiles are filled in instead.
    """
    for flow in flows:
        span = sample_span(model, flow)
        if trust > 0 and span.high > span.low:
            span = _narrow(model, beliefs, nodes, flow, span, trust)
        grid = place(nodes, span, sizes.knots, sizes.log_prior[min(flow, len(sizes.log_prior) - 1)])
        if model.probability > 0:
            weigh_samples(model, flow, nodes, grid)
        first, last = int(np.int64(model.starts[flow])), int(np.int64(model.starts[flow + 1]))
        listening = trust > 0 and grid.count > 1
        if listening:
            weigh_counters(model, flow, nodes, grid, trust)
        mass, centre = _normalise(nodes, grid)
        own = _cumulants(nodes, grid, centre, 0, forget=0.0)
        beliefs.mean[flow], beliefs.variance[flow] = own.mean, own.variance
        _tally(nodes, grid, mass, sizes.tally[min(flow, len(sizes.tally) - 1)])
        if inertia == 1:
            _quantiles(nodes, grid, mass, sizes, model.weights[flow], beliefs.quantiles[flow])
            continue
        for edge in range(first, last):
            if listening:
                own = _cumulants(nodes, grid, centre, (edge - first) * MAX_NODES, forget=1.0)
            _tell(model, beliefs, flow, edge, own, inertia)


@lane_kernel
def resum(model: Model, beliefs: Beliefs) -> None:
    """Sum the messages afresh, as a sweep's running sums lose precision when variances shrink."""
    for row in range(len(beliefs.sums)):
        for order in range(3):
            beliefs.sums[row, order] = 0
    for edge in range(len(model.rows)):
        for order in range(3):
            beliefs.sums[model.rows[edge], order] += beliefs.edges[edge, order]


@lane_helper
def _narrow(
    model: Model, beliefs: Beliefs, nodes: Nodes, flow: int, span: SizeRange, trust: float
) -> SizeRange:
    """Fill `nodes.rests`, and cut a span to where the counters, read as normal, put the flow."""
    precision, weighted, cap = 1e-100, 0.0, 1e100
    gain = model.gain * model.weights[flow]
    first = np.int64(model.starts[flow])
    for nth in range(np.int64(model.starts[flow + 1]) - first):
        edge = first + nth
        row = model.rows[edge]
        mean = max(beliefs.sums[row, 0] - beliefs.edges[edge, 0], 0.0)
        variance = max(beliefs.sums[row, 1] - beliefs.edges[edge, 1], 0.0)
        nodes.rests[nth, 0], nodes.rests[nth, 1] = mean, variance
        nodes.rests[nth, 2] = beliefs.sums[row, 2] - beliefs.edges[edge, 2]
        variance += ROUNDING * gain**2 if model.exact else model.counts[row] + 1
        left = model.counts[row] - model.floors[row] - mean
        precision += 1 / variance
        weighted += left / variance
        cap = min(cap, left + 5 * math.sqrt(variance) + (0 if model.exact else 5))
    sd = 1 / (math.sqrt(precision * trust) * gain)
    centre = model.least[flow] + min(weighted / precision, cap) / gain
    centre = min(max(centre, span.low), span.high)
    reach = 5.5 * sd + 1
    return SizeRange(
        max(centre - reach, span.low), min(centre + reach, span.high), min(STEP * sd, span.step)
    )


@lane_helper
def _normalise(nodes: Nodes, grid: Grid) -> tuple[float, float]:
    """Put the log posterior's peak at 0 and fill in the masses; return their sum and centre."""
    peaks = fill(-1e30)
    for at in range(0, grid.count, LANES):
        peaks = maximum(peaks, load(nodes.log_posterior, at))
    peak = largest(peaks)
    masses = offsets = fill(0)
    for at in range(0, grid.count, LANES):
        logs = load(nodes.log_posterior, at) - peak
        mass = exp(logs) * load(nodes.width, at)
        store(nodes.log_posterior, at, logs)
        store(nodes.mass, at, mass)
        masses += mass
        offsets += mass * load(nodes.offset, at)
    weight = np.float64(total(masses))
    return weight, total(offsets) / weight


@lane_helper
def _cumulants(nodes: Nodes, grid: Grid, centre: float, first: int, forget: float) -> Cumulants:
    """Of the size, less `forget` times one counter's evidence. `centre` is near the mean offset."""
    masses = firsts = seconds = thirds = fill(0)
    for at in range(0, grid.count, LANES):
        logs = load(nodes.log_posterior, at) - forget * load(nodes.counter_logs, first + at)
        mass = exp(logs) * load(nodes.width, at)
        away = load(nodes.offset, at) - centre
        masses += mass
        firsts += mass * away
        seconds += mass * away * away
        thirds += mass * away * away * away
    inverse, extent = 1 / np.float64(total(masses)), grid.extent
    first, second = total(firsts) * inverse, total(seconds) * inverse
    third = total(thirds) * inverse - first * (3 * second - 2 * first * first)
    variance = max(second - first * first, 0.0)
    return Cumulants(grid.low + extent * (centre + first), extent**2 * variance, extent**3 * third)


@lane_helper
def _tally(nodes: Nodes, grid: Grid, weight: float, tally: Floats) -> None:
    inverse = 1 / weight
    for node in range(grid.count):
        mass, cell = nodes.mass[node] * inverse, nodes.cell[node]
        if nodes.along[node] > 0:
            tally[cell + 1] += mass * nodes.along[node]
        tally[cell] += mass * (1 - nodes.along[node])


@lane_helper
def _tell(
    model: Model, beliefs: Beliefs, flow: int, edge: int, own: Cumulants, inertia: float
) -> None:
    """Replace a flow's message to a counter by a mixture of the old one and the new."""
    gain, edges, row = model.gain * model.weights[flow], beliefs.edges, model.rows[edge]
    moved = gain * (own.mean - model.least[flow]) - edges[edge, 0]
    # Bytes fall between whole sizes.
    between = min(own.mean - model.least[flow] + 0.1, 1.0) / 12 if model.doubts[flow] else 0.0
    widened = gain**2 * (own.variance + between) - edges[edge, 1] + inertia * moved * moved
    skewed = gain**3 * own.third - edges[edge, 2]
    changes = (moved, widened, skewed)
    for order in range(3):
        edges[edge, order] += (1 - inertia) * changes[order]
        beliefs.sums[row, order] += (1 - inertia) * changes[order]


@lane_helper
def _quantiles(
    nodes: Nodes, grid: Grid, mass: float, sizes: Sizes, weight: float, out: Floats
) -> None:
    """The 95% interval, and between its ends the estimate with the least expected cost.

    The cost is the relative ℓ1 error of all flows plus twice the mean relative error of the
    largest, so the estimate is a median in which the sizes of the largest flows weigh more.
    """
    out[0] = _quantile(nodes, grid, 0.025 * mass)
    out[2] = _quantile(nodes, grid, 0.975 * mass)
    edge, weighted = grid.low - 0.5, 0.0
    for node in range(grid.count):
        edge += nodes.width[node]
        large = min(max((edge - sizes.whale / weight) / nodes.width[node], 0.0), 1.0)
        nodes.mass[node] *= 1 + large * min(sizes.share / (edge * weight), sizes.most_extra)
        weighted += nodes.mass[node]
    out[1] = min(max(_quantile(nodes, grid, weighted / 2), out[0]), out[2])


@lane_helper
def _quantile(nodes: Nodes, grid: Grid, mass: float) -> float:
    """The size with `mass` below it; a node's mass is spread over the sizes it stands for."""
    edge, node = grid.low - 0.5, 0
    while node < grid.count - 1 and nodes.mass[node] < mass:
        mass -= nodes.mass[node]
        edge += nodes.width[node]
        node += 1
    size = edge + min(mass / nodes.mass[node], 1.0) * nodes.width[node]
    return float(min(max(size, grid.low), grid.low + grid.extent))
