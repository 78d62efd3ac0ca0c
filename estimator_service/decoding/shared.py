"""Decoding shared counters: pose the problem, and scale the answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from counter_hw.shared.state import BankCounts
from counter_hw.window import Window
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.request import Request
from estimator_service.decoding.shares import Shares
from estimator_service.estimators.dispatch import solve
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement
from flow_data.keys import FlowKey, Keys
from flow_data.table import KeyTable


def decode(window: Window, request: Request) -> Rates:
    """Estimate every candidate flow of a window."""
    bank, method, settings = request.bank, request.method, request.options
    counted = window.shared(bank)
    spec = counted.spec
    keys, counts = window.candidates()
    sampled = counts.astype(np.float64)
    probability = window.samples.probability if window.samples else 0.0
    known = Measurement(
        "none" if spec.exact else "poisson",
        has_background(window),
        sampled if probability else None,
        probability or None,
        spec.packets_per_count,
        keys,
        spec.wiring,
    )
    length = 1.0
    if (
        spec.unit == "bytes"
        and window.samples is not None
        and window.samples.sums is not None
        and probability
    ):
        sums = window.samples.sums
        length = float(sums[:, 1].sum() / sums[:, 0].sum())
        sampled = np.zeros(len(keys))
        sampled[KeyTable.of(keys).find(window.samples.keys)] = sums[:, 0] / length
        known = replace(known, samples=sampled)
    graph = Graph.of_columns(spec.wiring.columns(keys, window.declared), spec.wiring.counters)
    result = solve(graph, counted.counts / length, method, known, settings)
    scale = spec.packets_per_count * length
    rates = Rates(
        method,
        bank,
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
        key=window.key,
    )
    if has_background(window) and probability:
        step = length / probability
        shares = Shares(sampled * step, sampled * step**2, sampled * length, step)
        rates = replace(rates, shares=shares.adding_up_to(rates.total), unlisted=3.7 * step)
    else:
        spread = (
            0 * rates.amounts if rates.low is None or rates.high is None else rates.high - rates.low
        )
        shares = Shares(rates.amounts, (spread / 3.92) ** 2, 0 * spread)
        rates = replace(rates, shares=shares.adding_up_to(rates.total), unlisted=0.0)
    return with_faults(rates if spec.timed else _within_total(rates), window)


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
        rates = replace(rates, low=None, high=None, converged=False)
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
