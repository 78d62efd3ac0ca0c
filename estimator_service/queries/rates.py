"""The rates of one window, on one router or summed over several."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.decoding.rates import Rates
from estimator_service.errors import BusyError, NotFoundError
from estimator_service.polling.faults import moment
from estimator_service.queries.solver import Method, Range, Solver
from estimator_service.report import FlowRate, RatesReport
from estimator_service.store.tree import Span
from flow_data.keys import FlowKey, Keys
from flow_data.table import KeyTable
from whale_base.arrays import Floats, Ints
from whale_base.errors import InputError

COARSE = (
    "The window used is far from the one asked for. The history is too coarse here, as it was "
    "thinned or not polled often enough."
)

_SUM_SECONDS = 10.0
_MAX_SUMMED_KEYS = 1 << 22


class Period(BaseModel):
    """The window that was used, which is made of whole stored windows."""

    start: float = Field(description="Its start, in seconds on the router's timeline.")
    end: float = Field(description="Its end.")
    since: datetime = Field(description="Its start by the service's clock.")
    until: datetime = Field(description="Its end by the service's clock.")
    coverage: float = Field(description="The share of it that had data, from 0 to 1.")


class Part(Period):
    """One router's part in an answer."""

    router: str
    bank: str
    total_rate: float


class Context(Period):
    """Where an answer comes from. For a sum, the window is that of the first router."""

    router: str = Field(description="The router, or the routers of a sum joined by commas.")
    stale: bool = Field(description="True if the latest data was asked for and none is arriving.")
    parts: list[Part] = Field(description="Each router's own window.")


class RatesReply(Context, RatesReport):
    """The largest flows of a window. Their rates and `other_rate` add up to `total_rate`."""


class FlowReply(Context, FlowRate):
    """One flow's estimate for a window."""

    method: str
    bank: str
    converged: bool
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Answer:
    """An estimate with its context. In a sum, `packets` (n,) is not `rates.amounts`, which
    scales every router to the first one's window so that rates add.
    """

    rates: Rates
    packets: Floats
    context: Context

    def flow(self, row: int) -> FlowRate:
        """The estimate for `rates.keys[row]`."""
        flow = self.rates.flow(row)
        flow.packets = float(self.packets[row])
        return flow

    def reply(self, top: int) -> RatesReply:
        """The `top` largest flows."""
        report = self.rates.report(top)
        for flow, row in zip(report.flows, self.rates.largest(top), strict=True):
            flow.packets = float(self.packets[row])
        return RatesReply(**dict(report) | dict(self.context))

    def flow_reply(self, key: FlowKey) -> FlowReply:
        """One flow, which must be among the candidates."""
        rates, row = self.rates, find(self.rates.keys, key)
        if row is None:
            raise NotFoundError(
                f"flow {key.id} was neither declared nor sampled from {rates.start:.10g} to "
                f"{rates.end:.10g} s, so it has no estimate"
            )
        return FlowReply(
            **dict(self.flow(row)) | dict(self.context),
            method=rates.method,
            bank=rates.bank,
            converged=rates.converged,
            warnings=list(rates.warnings),
        )


def answer(solver: Solver, wanted: Mapping[str, Range], method: Method) -> Answer:
    """Estimate the window wanted of each router, by its own timeline, and add the rates."""
    spans = {router: solver.span(router, window) for router, window in wanted.items()}
    deadline = time.monotonic() + _SUM_SECONDS
    answers: list[Answer] = []
    for router, span in spans.items():
        if time.monotonic() > deadline:
            raise BusyError(f"the sum took over {_SUM_SECONDS:g} s; add fewer routers or ask again")
        if sum(len(part.packets) for part in answers) > _MAX_SUMMED_KEYS:
            raise InputError(f"a sum takes at most {_MAX_SUMMED_KEYS:,} keys; add fewer routers")
        rates, stale = solver.solve(span, method).rates, staleness(solver, router, wanted[router])
        answers.append(in_context(rates, router, span, stale))
    return answers[0] if len(answers) == 1 else _add(answers)


def in_context(rates: Rates, router: str, span: Span, stale: Sequence[str]) -> Answer:
    """An estimate, with all that its reader should know about its window."""
    used = period(span)
    part = Part(**used, router=router, bank=rates.bank, total_rate=rates.total / rates.seconds)
    warnings = (*stale, *shortfalls(span), *rates.warnings)
    context = Context(**used, router=router, stale=bool(stale), parts=[part])
    return Answer(replace(rates, warnings=warnings), rates.amounts, context)


def period(span: Span) -> dict[str, Any]:
    """The fields of a span's `Period`."""
    return {
        "start": span.start,
        "end": span.end,
        "since": moment(span.since),
        "until": moment(span.until),
        "coverage": span.coverage,
    }


def staleness(solver: Solver, router: str, wanted: Range) -> list[str]:
    """A warning, if the latest data is wanted and is not arriving."""
    outage = solver.fleet.outage(router) if wanted.end is None else None
    return [f"No new data is arriving, so this window may be old: {outage}."] if outage else []


def shortfalls(span: Span) -> list[str]:
    """Warnings about how the window of an estimate differs from the one asked for."""
    warnings = [COARSE] if span.coarse else []
    if span.left_out:
        warnings.append(
            "The router's banks or keys were reconfigured, and counts from before and after do "
            f"not add. Data from {span.left_out[0].start:.10g} to {span.left_out[-1].end:.10g} s "
            "that has another configuration is left out; ask for it separately."
        )
    if span.coverage < 1:
        warnings.append(
            f"Only {span.seconds:.6g} s of this window's {span.end - span.start:.6g} s have data, "
            "as after a reboot. Rates are averages over that part."
        )
    return warnings


def find(keys: Keys, key: FlowKey) -> int | None:
    """The row of `keys` (n, 5) that holds `key`, if any does."""
    rows = np.flatnonzero((keys == key.pack()).all(axis=1))
    return int(rows[0]) if len(rows) else None


def spread(rows: Ints, values: Floats, size: int) -> Floats:
    """An array of `size` that is `values` at `rows` and zero elsewhere."""
    return np.bincount(rows, values, size).astype(np.float64)


def _add(answers: Sequence[Answer]) -> Answer:
    table = KeyTable()
    parts = [answer.rates for answer in answers]
    rows = np.concatenate([table.rows(part.keys) for part in parts])
    scales = [parts[0].seconds / part.seconds for part in parts]

    def total(arrays: Sequence[Floats | None]) -> Floats | None:
        scaled = [a * scale for a, scale in zip(arrays, scales, strict=True) if a is not None]
        return (
            spread(rows, np.concatenate(scaled), len(table)) if len(scaled) == len(parts) else None
        )

    packets = total([part.amounts for part in parts])
    assert packets is not None
    sources = [answer.context.parts[0] for answer in answers]
    # Equally wired routers err alike, so bounds are added as they are, not in quadrature.
    rates = replace(
        parts[0],
        bank=",".join(dict.fromkeys(part.bank for part in parts)),
        total=sum(source.total_rate for source in sources) * parts[0].seconds,
        keys=table.keys,
        amounts=packets,
        low=total([part.low for part in parts]),
        high=total([part.high for part in parts]),
        converged=all(part.converged for part in parts),
        warnings=(
            *_misalignment(sources),
            *(f"{a.context.router}: {text}" for a in answers for text in a.rates.warnings),
        ),
        details={},
    )
    context = answers[0].context.model_copy(
        update={
            "router": ",".join(source.router for source in sources),
            "stale": any(answer.context.stale for answer in answers),
            "parts": sources,
        }
    )
    counted = spread(rows, np.concatenate([part.amounts for part in parts]), len(table))
    return Answer(rates, counted, context)


def _misalignment(parts: Sequence[Part]) -> list[str]:
    """A warning if the routers' windows have less than half in common by the service's clock."""
    longest = max((part.until - part.since).total_seconds() for part in parts)
    shared = (min(p.until for p in parts) - max(p.since for p in parts)).total_seconds()
    if longest - shared <= max(longest / 2, 2.0):
        return []
    return [
        "The routers' windows were not measured at the same time; see `parts`. "
        "Use since and until to align them by the service's clock."
    ]
