"""The shares of flows in groups, from shared counters."""

import numpy as np

from counter_hw.shared.state import BankCounts
from estimator_service.decoding.posing import Posed
from estimator_service.decoding.shares import Shares
from estimator_service.estimators import Result
from estimator_service.estimators.measurement import Measurement, Weights
from estimator_service.estimators.readings import linear_readings
from whale_base.arrays import Floats

_ROUNDING = 1e-6


def shares_of(posed: Posed, result: Result, counted: BankCounts) -> Shares | None:
    """In packets or bytes, and adding up to the total. None if no flow can be named."""
    probability, total = posed.known.sample_probability, counted.amount
    if posed.known.background and not probability:
        return None
    in_x = _of_sampled(posed, result) if posed.known.background else _of_declared(posed, result)
    shares = in_x.times(posed.scale)
    if not counted.spec.timed:
        return shares.adding_up_to(total)
    if posed.known.background and probability:  # the counters are one more sample of the packets
        share = counted.spec.writes_per_packet
        total = (total * share + float(shares.least.sum())) / (share + probability)
    return shares.adding_up_to(total, exact=False)


def _of_sampled(posed: Posed, result: Result) -> Shares:
    """Where only sampled flows are named.

    A flow's unsampled part u is read from its counters as c, with variance v. With s samples of
    weight b, at odds r against being sampled, its share is

        b + w(s)·c + (1 − w(s − 1))·r·b,   where w(s) = s·V / (s·V + v)

    and V is the variance that one sample stands for. For any sizes of flows, E[w(s)·u] equals
    E[w(s − 1)·r·b] (the Stein-Chen identity), so the share is unbiased. As w(0) = 0, a flow that
    was sampled once also carries the flows that never were, as in Good and Turing's estimate.
    """
    graph, y, known, squares = posed.graph, posed.y, posed.known, posed.squares
    assert known.samples is not None and known.sample_probability
    samples, p, per_count = known.samples, known.sample_probability, known.packets_per_count or 1
    weights = known.weights or Weights.of_ones(samples)
    sampled, squares, odds = weights.sampled / per_count, squares / per_count**2, (1 - p) / p
    one_sample = odds / p * (weights.mean / per_count) ** 2
    readings = result.readings
    if readings is None:
        unnamed = (2 * odds**2 * (sampled / 2) ** 2)[samples == 2].sum()
        unnamed += (odds * squares)[samples == 1].sum()
        noise = _noise(y, known) + unnamed * graph.degrees.mean() / graph.m
        left = y - graph.spread(sampled)
        readings = linear_readings(graph, left, noise, odds * sampled, (samples + 1) * one_sample)

    def trust(fewer: int) -> Floats:
        variance = np.maximum(samples - fewer, 0) * one_sample
        return variance / (variance + readings.variances + 1e-300)

    now, before, earlier = trust(0), trust(1), trust(2)
    amounts = sampled + now * readings.centres + (1 - before) * odds * sampled
    pairs = np.maximum(sampled**2 - squares, 0)
    variances = odds / p * (squares * (1 - before) ** 2 + pairs * (before - earlier) ** 2)
    variances += now**2 * readings.variances
    for_others = (now - before) * odds * sampled
    return Shares(amounts, variances, sampled, odds / per_count, for_others=for_others)


def _of_declared(posed: Posed, result: Result) -> Shares:
    """Where every flow is named.

    Estimates of small flows lean towards zero or towards the typical flow, and a sum would add
    that up. So a share is the flow's reading, which is noisier but leans nowhere.
    """
    graph, y, known = posed.graph, posed.y, posed.known
    x, nothing = result.x, np.zeros(graph.n)
    sampled = nothing if known.sampled is None else known.sampled
    if known.sample_probability == 1:
        return Shares(sampled, nothing, sampled)
    if result.low is not None and (result.low == result.high).all():
        return Shares(x, nothing, x)
    readings = result.readings
    if readings is None:
        found = x[x > 0]
        hidden = np.median(found) * min(len(found) / graph.m, 1) if len(found) else 0.0
        readings = linear_readings(
            graph, y - graph.spread(sampled), _noise(y, known), nothing, x**2 + hidden**2
        )
        if result.warnings:  # in an overloaded bank, x understates how much is in doubt
            readings = readings._replace(variances=2 * readings.variances)
    possible = graph.least(y) > 0 if known.noise == "none" else 1.0
    amounts, variances = sampled + possible * readings.centres, possible * readings.variances
    return Shares(amounts, variances, sampled, for_others=amounts - x)


def _noise(y: Floats, known: Measurement) -> Floats:
    return y + 1 if known.noise == "poisson" else np.full_like(y, _ROUNDING)
