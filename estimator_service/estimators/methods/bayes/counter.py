"""What one counter says of one of its flows, given what it believes of the others."""

import math

import numpy as np

from estimator_service.estimators.methods.bayes.lanes import (
    LANES,
    Lanes,
    fill,
    lane_helper,
    largest,
    load,
    log,
    maximum,
    store,
)
from estimator_service.estimators.methods.bayes.model import Model
from estimator_service.estimators.methods.bayes.nodes import MAX_NODES, Grid, Nodes

_FEW_COUNTS = 12
"""Up to this count, a Poisson counter's likelihood is a polynomial, used as it is."""
_UNLIKELY = -30.0
"""The least log-likelihood that a counter gives, so that no single outlier has a veto."""
_SAFE_SPREAD = 0.35
_KNEE, _TAIL = -3.5, 0.4
"""Below this log-likelihood, the rest's falls at only this share of its pace: three cumulants
say little of a tail, and trusting them there makes the sweeps lock on to wrong answers."""
ROUNDING = 0.05
"""A variance, in units, that even an exact counter is allowed."""


@lane_helper
def weigh_counters(model: Model, flow: int, nodes: Nodes, grid: Grid, trust: float) -> None:
    """Fill `nodes.counter_logs` from `nodes.rests`, and add it to the log posterior.

    Each step runs over all counters before the next, so that the processor can overlap them.
    """
    first = np.int64(model.starts[flow])
    degree = np.int64(model.starts[flow + 1]) - first
    gain = model.gain * model.weights[flow]
    own, extent = gain * (grid.low - model.least[flow]), gain * grid.extent
    blur = gain**2 * ROUNDING + (extent / grid.count) ** 2 / 48
    for place in range(degree):
        row = model.rows[first + place]
        if model.exact or model.counts[row] > _FEW_COUNTS:
            _shape(model, row, gain, own, extent, blur, nodes, place)
    for place in range(degree):
        row = model.rows[first + place]
        if model.exact or model.counts[row] > _FEW_COUNTS:
            _lognormal(nodes, place, grid.count, trust)
        elif model.counts[row] < 0.5:
            _no_count(extent, nodes, place, grid.count, trust)
        else:
            known = own + model.floors[row]
            _few_counts(
                int(model.counts[row] + 0.5), known, extent, nodes, place, grid.count, trust
            )


@lane_helper
def _shape(
    model: Model,
    row: int,
    gain: float,
    own: float,
    extent: float,
    blur: float,
    nodes: Nodes,
    place: int,
) -> None:
    """Fit a shifted lognormal to the rest; its argument at a node is start - fall·offset."""
    mean, variance, third = nodes.rests[place, 0], nodes.rests[place, 1], nodes.rests[place, 2]
    # Given a Poisson count, its mean has a gamma likelihood with cumulants y+1, y+1 and 2(y+1).
    noise = 0.0 if model.exact else model.counts[row] + 1
    nodes.shapes[place, 4] = 1 - (1 - _TAIL) * (variance + blur) / (variance + noise + blur)
    variance += noise + blur
    inverse = 1 / math.sqrt(variance)
    skew = (third - 2 * noise) * inverse**3
    # The coefficient of variation c has c³ + 3c = skew, and puts the lower end sd/c below the
    # mean. A long way is always safe; a short one only if the rest cannot go lower anyway.
    size = abs(skew)
    spread = max(size / (3 + 0.27 * size), 0.01) if size < 25 else size ** (1 / 3)
    if spread > _SAFE_SPREAD:
        room = mean + 0.5 * gain + 4 * math.sqrt(noise + blur)
        spread = min(spread, max(1 / (room * inverse) if skew > 0 else 0.0, _SAFE_SPREAD))
    slope = math.copysign(spread * inverse, skew)
    excess = max(model.counts[row], noise) - model.floors[row] - own - mean
    nodes.shapes[place, 0], nodes.shapes[place, 1] = 1 + slope * excess, slope * extent
    square = spread * spread
    log_variance = square * (6 + square) / (6 + 4 * square) if square < 1 else math.log1p(square)
    nodes.shapes[place, 2], nodes.shapes[place, 3] = 1.5 * log_variance, -0.5 / log_variance


@lane_helper
def _lognormal(nodes: Nodes, place: int, count: int, trust: float) -> None:
    start, fall = nodes.shapes[place, 0], nodes.shapes[place, 1]
    shift, curve, tail = nodes.shapes[place, 2], nodes.shapes[place, 3], nodes.shapes[place, 4]
    for at in range(0, count, LANES):
        away = log(maximum(start - fall * load(nodes.offset, at), 1e-30)) + shift
        normal = curve * away * away
        _record(nodes, place, at, maximum(normal, _KNEE + tail * (normal - _KNEE)), trust)


@lane_helper
def _no_count(extent: float, nodes: Nodes, place: int, count: int, trust: float) -> None:
    for at in range(0, count, LANES):
        _record(nodes, place, at, -extent * load(nodes.offset, at), trust)


@lane_helper
def _few_counts(
    seen: int, known: float, extent: float, nodes: Nodes, place: int, count: int, trust: float
) -> None:
    """log P(seen) for a Poisson count of mean known + extent·offset + a gamma-distributed rest."""
    mean, norm = nodes.rests[place, 0], 1 / (1.0 + seen)
    start, slope = min(known * norm, 50.0), min(extent * norm, 50.0)
    scale = nodes.rests[place, 1] / (mean + 1e-9)
    shrink = norm / (1 + scale)
    coefficient = 1.0
    for power in range(seen):
        moment = min((mean + 1e-6 + power * scale) * shrink, 50.0)
        coefficient *= moment * ((seen - power) / (power + 1))
        nodes.coefficients[power] = max(coefficient, 1e-25)
    peaks = fill(-1e30)
    for at in range(0, count, LANES):
        offset, polynomial = load(nodes.offset, at), fill(1)
        for power in range(seen):
            polynomial = polynomial * (start + slope * offset) + nodes.coefficients[power]
        logs = log(polynomial) - extent * offset
        store(nodes.mass, at, logs)
        peaks = maximum(peaks, logs)
    peak = largest(peaks)
    for at in range(0, count, LANES):
        _record(nodes, place, at, load(nodes.mass, at) - peak, trust)


@lane_helper
def _record(nodes: Nodes, place: int, at: int, log_likelihood: Lanes, trust: float) -> None:
    logs = trust * maximum(log_likelihood, _UNLIKELY)
    store(nodes.counter_logs, place * MAX_NODES + at, logs)
    store(nodes.log_posterior, at, load(nodes.log_posterior, at) + logs)
