"""Cutting each flow's history into segments of constant rate, and judging the last segment."""

import math
from typing import NamedTuple

import numpy as np

from estimator_service.tracking.evidence import Counters, Evidence, observe
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel

_IDLE = 0.3
"""The prior chance that a segment's rate is zero."""
_LOG_RANGE = 6.0
"""Any other rate is log-uniform, over a range of about this many factors of e."""
_WORTH_CUTTING = 1.0
"""The log-evidence that a single cut must gain before all partitions are searched."""


class Flows(NamedTuple):
    """The flows under examination, and what is found. The first axis of each array is the flow."""

    columns: Ints
    samples: Floats
    """In each block, as are `rates`, the fit, and `log_hazard`, the prior chance of a change."""
    rates: Floats
    log_hazard: Floats
    average: Floats
    """The rate over the whole history, from the joint fit, and its standard error."""
    error: Floats


class Segment(NamedTuple):
    """The posterior of a constant rate over some blocks."""

    log_evidence: float
    idle: float
    """The chance that the rate is zero; otherwise it is about `rate` ± `sd`."""
    rate: float
    sd: float


@kernel
def judge(evidence: Evidence, first: int, stop: int) -> Segment:
    """One rate for blocks `first` to `stop`, by Laplace's approximation."""
    counts = evidence.counts[stop] - evidence.counts[first]
    exposure = evidence.exposure[stop] - evidence.exposure[first]
    rate = max(counts / exposure - evidence.shift, 0.0)
    sd = math.sqrt((rate + evidence.shift) / exposure + 1 / exposure**2)
    gain = counts * math.log1p(rate / evidence.shift) - exposure * rate
    active = (1 - _IDLE) * 2.5 * sd / ((rate + 2 * sd) * _LOG_RANGE)
    idle = _IDLE * math.exp(-gain)
    return Segment(gain + math.log(active + idle), idle / (active + idle), rate, sd)


@kernel
def partition(evidence: Evidence, log_hazard: Floats, best: Floats, begins: Ints) -> None:
    """For each prefix of the blocks, the best partition's score and last segment's start."""
    blocks = len(log_hazard)
    best[0], begins[:] = 0.0, 0
    for stop in range(1, blocks + 1):
        best[stop] = judge(evidence, 0, stop).log_evidence
    gain = 0.0
    for cut in range(1, blocks):
        gain = max(gain, best[cut] + judge(evidence, cut, blocks).log_evidence - best[blocks])
    if gain < _WORTH_CUTTING:
        return
    for stop in range(2, blocks + 1):
        for cut in range(1, stop):
            score = best[cut] + log_hazard[cut] + judge(evidence, cut, stop).log_evidence
            if score > best[stop]:
                best[stop], begins[stop] = score, cut


@kernel
def refit(bank: Counters, flows: Flows, order: Ints) -> None:
    """Give each flow in `order` its likeliest rates, given the others', and update the fit."""
    blocks = len(bank.seconds)
    best, begins = np.empty(blocks + 1), np.empty(blocks + 1, np.int64)
    for flow in order:
        evidence = observe(bank, flows.columns[flow], flows.samples[flow], flows.rates[flow])
        partition(evidence, flows.log_hazard[flow], best, begins)
        stop = blocks
        while stop:
            first = begins[stop]
            segment = judge(evidence, first, stop)
            rate = 0.0 if segment.idle > 0.5 else segment.rate
            if stop - first == blocks:
                rate = flows.average[flow]
            for block in range(first, stop):
                moved = (rate - flows.rates[flow, block]) * bank.seconds[block]
                flows.rates[flow, block] = rate
                for row in flows.columns[flow]:
                    bank.expected[row, block] += moved / bank.packets_per_count
            stop = first


@kernel
def conclude(bank: Counters, flows: Flows, quantiles: Floats, began: Floats) -> None:
    """Each flow's current rate at 2.5%, 50% and 97.5%, over all times it may last have changed.

    `quantiles` (k, 3) holds on entry those for a flow that never changed. `began` (k, blocks)
    gets the chance that the current rate began with each block.
    """
    blocks = len(bank.seconds)
    best, begins = np.empty(blocks + 1), np.empty(blocks + 1, np.int64)
    parts = np.empty((blocks, 4))
    for flow in range(len(quantiles)):
        evidence = observe(bank, flows.columns[flow], flows.samples[flow], flows.rates[flow])
        partition(evidence, flows.log_hazard[flow], best, begins)
        chance, peak = began[flow], -np.inf
        for cut in range(blocks):
            segment = judge(evidence, cut, blocks)
            chance[cut] = best[cut] + (flows.log_hazard[flow, cut] if cut else 0.0)
            chance[cut] += segment.log_evidence
            peak = max(peak, chance[cut])
            parts[cut, 0], parts[cut, 1] = segment.idle, segment.rate
            parts[cut, 2] = parts[cut, 3] = math.hypot(segment.sd, flows.error[flow])
            if cut == 0:
                low, middle, high = quantiles[flow, 0], quantiles[flow, 1], quantiles[flow, 2]
                parts[0, 0], parts[0, 1] = 0.0, middle
                parts[0, 2] = max((middle - low) / 1.96, segment.sd if middle > 0 else 0.0)
                parts[0, 3] = max((high - middle) / 1.96, segment.sd)
        for cut in range(blocks):
            chance[cut] = math.exp(chance[cut] - peak)
        total = chance.sum()
        for cut in range(blocks):
            chance[cut] /= total
        for place, level in enumerate((0.025, 0.5, 0.975)):
            quantiles[flow, place] = _quantile(chance, parts, level)


@kernel
def _quantile(chance: Floats, parts: Floats, level: float) -> float:
    """Of a mixture whose parts are (chance of zero, centre, sd below, sd above)."""
    if _below(chance, parts, 0.0) >= level - 0.01:
        return 0.0
    low = high = 0.0
    for part in range(len(chance)):
        if chance[part] > 1e-4:
            high = max(high, parts[part, 1] + 4 * parts[part, 3])
    for _ in range(24):
        middle = (low + high) / 2
        if _below(chance, parts, middle) < level:
            low = middle
        else:
            high = middle
    return high


@kernel
def _below(chance: Floats, parts: Floats, rate: float) -> float:
    total = 0.0
    for part in range(len(chance)):
        if chance[part] > 1e-4:
            away = rate - parts[part, 1]
            sd = parts[part, 2 if away < 0 else 3]
            normal = 0.5 * math.erfc(-away / (math.sqrt(2) * sd))
            total += chance[part] * (parts[part, 0] + (1 - parts[part, 0]) * normal)
    return total
