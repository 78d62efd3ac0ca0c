"""Decoding shared counters: pose the problem, and scale the answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from counter_hw.shared.state import BankCounts
from counter_hw.window import Window
from estimator_service.decoding.rates import Rates
from estimator_service.estimators import Options
from estimator_service.estimators.dispatch import solve
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement
from flow_data.keys import FlowKey, Keys


def decode(window: Window, bank: str, method: str, settings: Options) -> Rates:
    """Estimate every candidate flow of a window."""
    counted = window.shared(bank)
    spec = counted.spec
    keys, sampled = window.candidates()
    probability = window.samples.probability if window.samples else 0.0
    known = Measurement(
        "none" if spec.exact else "poisson",
        has_background(window),
        sampled.astype(np.float64) if probability else None,
        probability or None,
        spec.packets_per_count,
        keys,
        spec.wiring,
    )
    graph = Graph.of_columns(spec.wiring.columns(keys, window.declared), spec.wiring.counters)
    result = solve(graph, counted.counts.astype(np.float64), method, known, settings)
    scale = float(spec.packets_per_count)
    rates = Rates(
        method,
        bank,
        window.start,
        window.end,
        window.seconds,
        counted.packets,
        keys,
        result.x * scale,
        None if result.low is None else result.low * scale,
        None if result.high is None else result.high * scale,
        result.converged,
        result.warnings,
        _in_flow_terms(result.details, keys, scale),
    )
    return with_faults(rates if spec.timed else _within_total(rates), window)


def _within_total(rates: Rates) -> Rates:
    """Where the flows add up to more than an exact total, take the excess from the least sure."""
    excess = float(rates.packets.sum()) - rates.total_packets
    slack = rates.packets if rates.low is None else rates.packets - rates.low
    if not 0 < excess <= slack.sum():
        return rates
    return replace(rates, packets=rates.packets - slack * (excess / slack.sum()))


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
    named = float(rates.packets.sum())
    total = named if named > rates.total_packets * (1 + 1e-12) else rates.total_packets
    return replace(rates, total_packets=total, warnings=(*faults, *rates.warnings))


def _overflow_warning(bank: str, counted: BankCounts) -> str:
    wrapped = counted.spec.overflow == "wrap"
    what = "wrapped more often than polls could see" if wrapped else "saturated"
    return (
        f"Counters of bank {bank!r} {what}: {counted.missing:,} of {counted.total:,} increments "
        "are missing, so the flows' rates are too low. "
        + ("Poll more often or use wider counters." if wrapped else "Use wider counters.")
    )
