"""Decoding shared counters: pose the problem, and scale the answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from counter_hw.shared.state import BankCounts
from counter_hw.window import Window
from estimator_service.decoding.lengths import typical_length, weights_of
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.request import Request
from estimator_service.decoding.shared_groups import shares_of_declared, shares_of_sampled
from estimator_service.estimators.dispatch import solve
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement
from flow_data.keys import FlowKey, Keys
from flow_data.table import KeyTable
from whale_base.arrays import Floats

_UNSAMPLED = 3.69
"""A flow that should have this many samples has none once in 40 times."""


def decode(window: Window, request: Request) -> Rates:
    """Estimate every candidate flow of a window."""
    counted = window.shared(request.bank)
    spec = counted.spec
    keys, samples, sums = _candidates(window, request.also)
    probability = window.samples.probability if window.samples and samples.any() else 0.0
    length, weights, squares = 1.0, None, samples
    if spec.unit == "bytes" and probability and sums.any():
        length = typical_length(*sums.sum(axis=0))
        squares = sums[:, 1] / length**2
        weights = weights_of(samples, sums[:, 0] / length, squares)
    elif spec.unit == "bytes":
        probability = 0.0
        length = 1.0 if spec.exact else typical_length(counted.total, counted.squares)
    known = Measurement(
        "none" if spec.exact else "poisson",
        has_background(window),
        samples if probability else None,
        probability or None,
        spec.packets_per_count,
        weights,
        length == 1,
        keys,
        spec.wiring,
        int((samples == 0).sum()) if probability and has_background(window) else 0,
    )
    graph = Graph.of_columns(spec.wiring.columns(keys, window.declared), spec.wiring.counters)
    y, scale = counted.counts / length, spec.packets_per_count * length
    result = solve(graph, y, request.method, known, request.options.in_units_of(length))
    shares, unlisted = None, 0.0
    if not known.background:
        shares = shares_of_declared(graph, y, known, result).times(scale)
    elif probability:
        shares = shares_of_sampled(graph, y, known, squares, result).times(scale)
        unlisted = min(_UNSAMPLED * length / probability, counted.amount)
    else:
        unlisted = counted.amount
    total = counted.amount
    if spec.timed and shares and probability:  # its counters are one more sample of the packets
        counted_share = spec.writes_per_packet
        total = (total * counted_share + float(shares.least.sum())) / (counted_share + probability)
    rates = Rates(
        request.method,
        request.bank,
        window.start,
        window.end,
        window.seconds,
        counted.amount,
        keys,
        result.x * scale,
        None if result.low is None else result.low * scale,
        None if result.high is None else result.high * scale,
        result.converged,
        result.warnings,
        _in_flow_terms(result.details, keys, scale),
        spec.unit,
        unlisted,
        shares and shares.adding_up_to(total, exact=not spec.timed),
        window.key,
    )
    return with_faults(rates if spec.timed else _within_total(rates), window)


def _candidates(window: Window, also: Keys | None) -> tuple[Keys, Floats, Floats]:
    """The flows to estimate (n, 5), their samples (n,), and those samples' sums (n, 2)."""
    keys, samples = window.candidates()
    if also is not None and has_background(window):
        table = KeyTable()
        table.add(keys, samples)
        table.rows(also)
        keys, samples = table.keys, table.counts
    sums = np.zeros((len(keys), 2))
    if window.samples is not None and window.samples.sums is not None:
        named = window.samples.keys
        sums[slice(None) if keys is named else KeyTable.of(keys).find(named)] = window.samples.sums
    return keys, samples.astype(np.float64), sums


def _within_total(rates: Rates) -> Rates:
    """Where the flows add up to more than an exact total, take the excess from the least sure."""
    excess = float(rates.amounts.sum()) - rates.total
    slack = rates.amounts if rates.low is None else rates.amounts - rates.low
    if not 0 < excess <= slack.sum():
        return rates
    return replace(rates, amounts=rates.amounts - slack * (excess / slack.sum()))


def _in_flow_terms(details: Mapping[str, Any], keys: Keys, scale: float) -> dict[str, object]:
    """An estimator's details with flow ids for its columns, and packets for its units."""
    worded = dict(details)
    if isinstance(details.get("candidates"), list):
        worded["candidates"] = [FlowKey.unpack(keys[column]).id for column in details["candidates"]]
    if "total" in details:
        worded["total"] = {name: value * scale for name, value in details["total"].items()}
    return worded


def has_background(window: Window) -> bool:
    """Whether the counters may hold packets of flows that are not among the candidates."""
    samples = window.samples
    return window.declared is None and (samples is None or samples.probability < 1)


def with_faults(rates: Rates, window: Window) -> Rates:
    """Flag what the device lost in the window, and withdraw intervals that it voids."""
    counted = window.shared(rates.bank)
    faults = []
    if counted.missing:
        faults.append(_overflow_warning(rates.bank, counted))
        rates = replace(rates, low=None, high=None, shares=None, converged=False)
    if window.samples is not None and window.samples.lost:
        faults.append(
            f"The key ring overflowed and {window.samples.lost:,} sampled keys were lost, so "
            "short flows may be missing. Poll more often, sample fewer keys or enlarge the ring."
        )
    if window.samples is None and window.declared is None:
        faults.append("The device neither samples nor declares keys, so no flow can be named.")
    # A sliced bank's total is an estimate, and tracked rates outlast their window, so either
    # may leave the total short of the flows' sum.
    named = float(rates.amounts.sum())
    total = named if named > rates.total * (1 + 1e-12) else rates.total
    return replace(rates, total=total, warnings=(*faults, *rates.warnings))


def _overflow_warning(bank: str, counted: BankCounts) -> str:
    wrapped = counted.spec.overflow == "wrap"
    what = "wrapped more often than polls could see" if wrapped else "saturated"
    return (
        f"Counters of bank {bank!r} {what}: {counted.missing:,} of {counted.total:,} increments "
        "are missing, so the flows' rates are too low. "
        + ("Poll more often or use wider counters." if wrapped else "Use wider counters.")
    )
