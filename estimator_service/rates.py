"""From a window of counts to flow rates: choose the bank, pose the problem, scale the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from counter_hw.spec import BankSpec
from counter_hw.window import BankCounts, Window
from estimator_service.estimators import METHODS, Options
from estimator_service.estimators.dispatch import solve
from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement
from estimator_service.report import FlowRate, RatesReport
from flow_data.keys import FlowKey, Keys
from whale_base.arrays import Floats, Ints, largest_rows
from whale_base.errors import InputError, unknown

DEFAULT_METHOD = "bayes"

# pMLE's likelihood is that of the Poisson modes; the others do best on exact counts.
_POISSON_FIRST = ("scatter", "sliced", "full")
_EXACT_FIRST = ("full", "scatter", "sliced")


@dataclass(frozen=True, eq=False)
class Rates:
    """Estimated packets of every candidate flow in `seconds` observed from `start` to `end`.

    `packets`, `low` and `high` have shape (n,), in the order of `keys`.
    """

    method: str
    bank: str
    start: float
    end: float
    seconds: float
    total_packets: float
    keys: Keys
    packets: Floats
    low: Floats | None = None
    high: Floats | None = None
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: Mapping[str, object] = field(default_factory=dict)

    def largest(self, top: int = 0) -> Ints:
        """Rows of the `top` largest flows that are above zero (0 means all), largest first."""
        return largest_rows(self.packets, top)

    def flow(self, row: int) -> FlowRate:
        """The estimate for `keys[row]`."""
        key = FlowKey.unpack(self.keys[row])
        packets = float(self.packets[row])
        low, high = (
            None if bound is None else float(bound[row]) / self.seconds
            for bound in (self.low, self.high)
        )
        rate = packets / self.seconds
        return FlowRate(id=key.id, key=key, packets=packets, rate=rate, low=low, high=high)

    def report(self, top: int = 0) -> RatesReport:
        """The `top` largest flows (0 means all), with the rest of the total as "other"."""
        rows = self.largest(top)
        return RatesReport(
            method=self.method,
            bank=self.bank,
            start=self.start,
            end=self.end,
            coverage=min(round(self.seconds / (self.end - self.start), 9), 1.0),
            total_rate=self.total_packets / self.seconds,
            other_rate=max(self.total_packets - self.packets[rows].sum(), 0.0) / self.seconds,
            converged=self.converged,
            warnings=list(self.warnings),
            details=dict(self.details),
            flows=[self.flow(row) for row in rows],
        )


def choose_bank(banks: Mapping[str, BankSpec], method: str, bank: str | None = None) -> str:
    """Check `method` and `bank`; without a bank, pick the one whose mode suits the method."""
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if bank is None:
        order = _POISSON_FIRST if method == "pmle" else _EXACT_FIRST
        return min(banks, key=lambda name: order.index(banks[name].mode))
    if bank not in banks:
        raise InputError(unknown("bank", bank, banks))
    return bank


def estimate_rates(
    window: Window, method: str = DEFAULT_METHOD, bank: str | None = None, **options: Any
) -> Rates:
    """Estimate every candidate flow of a window. `options` are those of `estimate`."""
    bank = choose_bank(window.specs, method, bank)
    counted = window.banks[bank]
    spec = counted.spec
    keys, sampled = window.candidates()
    probability = window.samples.probability if window.samples else 0.0
    known = Measurement(
        "none" if spec.mode == "full" else "poisson",
        has_background(window),
        sampled.astype(np.float64) if probability else None,
        probability or None,
        spec.packets_per_count,
        keys,
        spec.wiring,
    )
    graph = Graph.of_columns(spec.wiring.columns(keys, window.declared), spec.wiring.counters)
    settings = Options.for_method(method, options)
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
    return with_faults(rates if spec.mode == "sliced" else _within_total(rates), window)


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
    counted = window.banks[rates.bank]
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
