"""Where to evaluate one flow's posterior, and its prior and sample likelihood there."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_service.estimators.methods.bayes.lanes import (
    LANES,
    Singles,
    lane_helper,
    load,
    log,
    maximum,
    store,
)
from estimator_service.estimators.methods.bayes.model import Model
from whale_base.arrays import Floats

MAX_NODES = 256
STEP = 0.75
"""The largest gap between nodes, in standard deviations of a likelihood."""
_MOST_STEPS = 48
_MOST_SURE = 30
_MANY_SAMPLES = 3000
"""From here on the samples' likelihood is taken as normal, which single precision can hold."""


class Nodes(NamedTuple):
    """Scratch space for one flow. An array has an entry for each node, unless it says otherwise."""

    offset: Singles
    """The size above the lowest node's, as a share of the extent: safe in single precision."""
    width: Singles
    """How many whole sizes the node stands for; 0 in the padding to whole lanes."""
    cell: NDArray[np.uint32]
    """The prior's knot at or below the node, and how far the node is towards the next."""
    along: Singles
    log_posterior: Singles
    mass: Singles
    counter_logs: Singles
    """Each counter's log-likelihood, in rows of MAX_NODES."""
    rests: Floats
    """For each counter, the cumulants of what its other flows add, shape (degree, 3)."""
    shapes: Singles
    """For each counter, the parameters of its likelihood, shape (degree, 5)."""
    coefficients: Singles


def empty_nodes(degree: int) -> Nodes:
    """Scratch space for flows with up to `degree` counters."""
    arrays = [np.zeros(MAX_NODES, kind) for kind in ("f4", "f4", "u4", "f4", "f4", "f4")]
    arrays += [np.zeros(degree * MAX_NODES, "f4"), np.zeros((degree, 3))]
    return Nodes._make([*arrays, np.zeros((degree, 5), "f4"), np.zeros(MAX_NODES, "f4")])


class SizeRange(NamedTuple):
    """Sizes from `low` to `high` hold all of a posterior, and nodes `step` apart resolve it."""

    low: float
    high: float
    step: float


class Grid(NamedTuple):
    """The `count` nodes in use run from size `low` to `low + extent`."""

    low: float
    extent: float
    count: int  # type: ignore[assignment]


@lane_helper
def sample_span(model: Model, flow: int) -> SizeRange:
    """The sizes that the flow's samples and its smallest counter leave possible."""
    least, most = model.least[flow], model.most[flow]
    p = model.probability
    if p == 0:
        return SizeRange(least, most, most - least)
    sampled = model.samples[flow] + 1
    missed = 1 - p if model.exact else 1.0
    scale = 1 / (p * model.unit)
    mean, sd = least + sampled * missed * scale, math.sqrt(sampled * missed) * scale
    doubt = math.sqrt(model.doubts[flow])
    high = min((mean + 4.5 * sd + 4 * missed * scale + 2) * (1 + 3 * doubt), most)
    sd = math.hypot(sd, doubt * mean)
    return SizeRange(max(min(mean, high) - 6 * sd, least), high, STEP * sd)


@lane_helper
def place(nodes: Nodes, span: SizeRange, knots: Floats, log_prior: Singles) -> Grid:
    """Lay nodes on the knots while those are the finer, then evenly, each with its log prior."""
    low, high = np.floor(span.low), np.ceil(span.high)
    step = np.ceil(max(span.step - 0.9, (high - low) / _MOST_STEPS, high * 2.0**-50, 1.0))
    cell = count = 0
    size, before = low, low - 1
    inverse = 1 / max(high - low, 1.0)
    while True:
        while knots[cell + 1] <= size:
            cell += 1
        gap = knots[cell + 1] - knots[cell]
        along = np.float32(size - knots[cell]) / np.float32(gap)
        after = min(knots[cell + 1] if gap <= step else size + step, high)
        last = size >= high or count == MAX_NODES - 1
        nodes.offset[count] = (size - low) * inverse
        nodes.width[count] = (size - before + (1.0 if last else after - size)) / 2
        nodes.cell[count], nodes.along[count] = cell, along
        rise = log_prior[cell + 1] - log_prior[cell]
        nodes.log_posterior[count] = log_prior[cell] + along * rise
        count += 1
        if last:
            break
        before, size = size, after
    for spare in range(count, (count + LANES - 1) // LANES * LANES):
        nodes.offset[spare], nodes.width[spare] = nodes.offset[count - 1], 0
        nodes.log_posterior[spare] = nodes.log_posterior[count - 1]
    return Grid(low, high - low, count)


@lane_helper
def weigh_samples(model: Model, flow: int, nodes: Nodes, grid: Grid) -> None:
    """Add the log-likelihood of the flow's samples, up to a constant, at each node."""
    sampled, p = model.samples[flow], model.probability
    if model.doubts[flow]:
        _weigh_samples_of_bytes(model, flow, nodes, grid)
        return
    if model.exact and p > 0.5 and sampled * (1 - p) < _MANY_SAMPLES:
        _weigh_most_sampled(model, sampled, nodes, grid)
        return
    rate = p * model.unit
    start, slope = grid.low * rate, grid.extent * rate  # of the samples expected
    for at in range(0, grid.count, LANES):
        offset = load(nodes.offset, at)
        if sampled > _MANY_SAMPLES:
            scale = 1 / math.sqrt(2 * sampled * (1 - p if model.exact else 1.0))
            away = (start - sampled) * scale + slope * scale * offset
            weight = 0 - away * away
        elif model.exact:
            # The binomial's product of `sampled` factors, by Gauss's two-point rule.
            unsampled = grid.low - sampled + grid.extent * offset
            inverse = 1 / (grid.low + grid.extent + 1)
            reach = math.sqrt(max(sampled * sampled - 1, 0.0) / 12)
            lower = (unsampled + ((sampled + 1) / 2 - reach)) * inverse
            upper = (unsampled + ((sampled + 1) / 2 + reach)) * inverse
            weight = sampled / 2 * log(maximum(lower * upper, 1e-37))
            weight += grid.extent * model.log_unsampled * offset
        else:
            expected = maximum((start + slope * offset) * (1 / (sampled + 1)), 1e-30)
            weight = sampled * log(expected) - slope * offset
        store(nodes.log_posterior, at, load(nodes.log_posterior, at) + weight)


@lane_helper
def _weigh_most_sampled(model: Model, sampled: float, nodes: Nodes, grid: Grid) -> None:
    """The binomial by Burnside's formula, for when few packets escape the sampler."""
    lowest, first = grid.low - sampled + 0.5, 0.0
    for node in range((grid.count + LANES - 1) // LANES * LANES):
        unsampled = lowest + grid.extent * nodes.offset[node]
        weight = sampled * math.log1p((unsampled - lowest) / (lowest + sampled))
        weight += unsampled * (math.log1p(sampled / unsampled) + model.log_unsampled)
        first = weight if node == 0 else first
        nodes.log_posterior[node] += weight - first


@lane_helper
def _weigh_samples_of_bytes(model: Model, flow: int, nodes: Nodes, grid: Grid) -> None:
    """A negative binomial: the samples are Poisson, about a mean that the weight's error scales."""
    sampled = model.samples[flow]
    rate = -model.log_unsampled if model.exact else model.probability * model.unit
    # The binomial's falling product of `sampled` factors is about its middle one's power.
    start = (grid.low - (max(sampled - 1, 0.0) / 2 if model.exact else 0.0)) * rate
    slope = grid.extent * rate
    shape = min(1 / model.doubts[flow], _MOST_SURE * (sampled + 1))
    for at in range(0, grid.count, LANES):
        expected = start + slope * load(nodes.offset, at)
        if sampled > _MANY_SAMPLES:
            away = (expected - sampled) * (1 / math.sqrt(2 * sampled * (1 + sampled / shape)))
            weight = 0 - away * away
        else:
            weight = sampled * log(maximum(expected * (1 / (sampled + 1)), 1e-30))
            weight -= (sampled + shape) * log((shape + expected) * (1 / (shape + sampled + 1)))
        store(nodes.log_posterior, at, load(nodes.log_posterior, at) + weight)
