"""Decoding shared counters: solve the posed problem, and scale and flag the answer."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from counter_hw.shared.state import BankCounts
from counter_hw.window import Window
from estimator_service.decoding.posing import Posed, pose
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.request import Request
from estimator_service.decoding.shared_groups import (
    shares_of,
)
from estimator_service.estimators.dispatch import solve
from flow_data.keys import FlowKey, Keys

_UNSAMPLED = 3.69
"""A flow that should have this many samples has none once in 40 times."""


def decode(window: Window, request: Request) -> Rates:
    """Estimate every candidate flow of a window."""
    counted, posed = window.shared(request.bank), pose(window, request.bank, request.also)
    spec, scale, known = counted.spec, posed.scale, posed.known
    options = request.options.in_units_of(posed.length)
    result = solve(posed.graph, posed.y, request.method, known, options)
    rates = Rates(
        request.method,
        request.bank,
        window.start,
        window.end,
        window.seconds,
        counted.amount,
        posed.keys,
        result.x * scale,
        None if result.low is None else result.low * scale,
        None if result.high is None else result.high * scale,
        result.converged,
        result.warnings,
        _in_flow_terms(result.details, posed.keys, scale),
        spec.unit,
        _unlisted(posed, counted),
        shares_of(posed, result, counted),
        window.key,
    )
    return with_faults(rates if spec.timed else rates.within_total(), window)


def _unlisted(posed: Posed, counted: BankCounts) -> float:
    """The most that a flow or group can have sent without being named."""
    if not posed.known.background:
        return 0.0
    probability = posed.known.sample_probability
    by_chance = _UNSAMPLED * posed.length / probability if probability else math.inf
    return min(by_chance, counted.amount)


def _in_flow_terms(details: Mapping[str, Any], keys: Keys, scale: float) -> dict[str, object]:
    """An estimator's details with flow ids for its columns, and packets for its units."""
    worded = dict(details)
    if isinstance(details.get("candidates"), list):
        worded["candidates"] = [FlowKey.unpack(keys[column]).id for column in details["candidates"]]
    if "total" in details:
        worded["total"] = {name: value * scale for name, value in details["total"].items()}
    return worded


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
