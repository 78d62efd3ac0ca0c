"""Rates over time. Steps lie on a fixed grid, so a refreshed series solves only its new ones."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.decoding.rates import Rates
from estimator_service.errors import NotFoundError
from estimator_service.queries.parameters import FlowSeriesQuery, SeriesQuery
from estimator_service.queries.rates import (
    COARSE,
    Period,
    find,
    period,
    shortfalls,
    spread,
    staleness,
)
from estimator_service.queries.solver import Method, Solver
from estimator_service.report import FlowRate
from estimator_service.store.tree import Span
from flow_data.keys import FlowKey
from flow_data.table import KeyTable
from whale_base.errors import InputError

MAX_POINTS = 600

_USUAL_POINTS = 120
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400)
_FLOWS_KEPT = 256

_Value = TypeVar("_Value")


class _Point(Period):
    converged: bool
    warnings: list[str]


class StackPoint(_Point):
    """One step. `rates` and `other_rate` add up to `total_rate`."""

    total_rate: float
    other_rate: float
    rates: list[float] = Field(description="A rate for each of the series' flows, in their order.")


class FlowPoint(_Point):
    """One step of one flow. If the flow was not sampled, `rate` is 0 with no interval."""

    rate: float
    low: float | None
    high: float | None


class SeriesFlow(BaseModel):
    """A flow that has a band in the stack."""

    id: str
    key: FlowKey
    rate: float = Field(description="Its mean over all points.")


class Series(BaseModel):
    """What every series says of itself."""

    router: str
    method: str
    bank: str = Field(description="The bank of the newest point.")
    step: float = Field(description="Seconds a point. Longer stored windows make longer points.")
    complete: bool = Field(description="False if old points are not solved yet; ask again.")
    stale: bool
    warnings: list[str]


class StackReply(Series):
    """The flows that were largest over a range, step by step. Steps with no data are absent."""

    flows: list[SeriesFlow]
    points: list[StackPoint] = Field(description="Oldest first.")


class FlowSeriesReply(Series):
    """One flow, step by step. Steps with no data are absent."""

    id: str
    key: FlowKey
    points: list[FlowPoint] = Field(description="Oldest first.")


@dataclass(frozen=True)
class _Steps(Generic[_Value]):
    series: Series
    values: list[_Value]
    points: list[dict[str, Any]]


def stack(solver: Solver, router: str, query: SeriesQuery) -> StackReply:
    """The `top` flows of the whole range at each step, and the rest as other."""
    steps = _solve_steps(solver, router, query, lambda span, method, digest: digest)
    digests, table = steps.values, KeyTable()
    rows = [table.rows(digest.keys) for digest in digests]
    totals = spread(np.concatenate(rows), np.concatenate([d.amounts for d in digests]), len(table))
    chosen = np.argsort(-totals, kind="stable")[: query.top]
    column = np.full(len(table), len(chosen))
    column[chosen] = np.arange(len(chosen))
    points = []
    for digest, own, point in zip(digests, rows, steps.points, strict=True):
        rates = spread(column[own], digest.amounts, len(chosen) + 1)[:-1] / digest.seconds
        total = digest.total / digest.seconds
        other = max(total - rates.sum(), 0.0)
        points.append(StackPoint(**point, total_rate=total, other_rate=other, rates=rates.tolist()))
    seconds = sum(digest.seconds for digest in digests)
    keys = [FlowKey.unpack(table.keys[row]) for row in chosen]
    flows = [
        SeriesFlow(id=key.id, key=key, rate=totals[row] / seconds)
        for key, row in zip(keys, chosen, strict=True)
    ]
    return StackReply(**dict(steps.series), flows=flows, points=points)


def flow_series(
    solver: Solver, router: str, key: FlowKey, query: FlowSeriesQuery
) -> FlowSeriesReply:
    """One flow's rate and interval at each step."""

    def look_up(span: Span, method: Method, digest: Rates) -> list[FlowRate]:
        def estimate() -> list[FlowRate]:
            return _flow(digest, key) or _flow(solver.solve(span, method).rates, key)

        return solver.cache.once(("flow", span.identity, method, key), estimate, lambda _: 0)

    steps = _solve_steps(solver, router, query, look_up)
    if steps.series.complete and not any(steps.values):
        raise NotFoundError(f"flow {key.id} was neither declared nor sampled in that range")
    points = [
        FlowPoint(**point, rate=found[0].rate, low=found[0].low, high=found[0].high)
        if found
        else FlowPoint(**point, rate=0.0, low=None, high=None)
        for found, point in zip(steps.values, steps.points, strict=True)
    ]
    return FlowSeriesReply(**dict(steps.series), id=key.id, key=key, points=points)


def _flow(rates: Rates, key: FlowKey) -> list[FlowRate]:
    """The flow's estimate, in a list that is empty if it is not a candidate."""
    row = find(rates.keys, key)
    return [] if row is None else [rates.flow(row)]


def _solve_steps(
    solver: Solver,
    router: str,
    query: FlowSeriesQuery,
    evaluate: Callable[[Span, Method, Rates], _Value],
) -> _Steps[_Value]:
    """Evaluate steps from the newest back, until all are done or the time for it is up."""
    wanted, asked = query.range(), query.estimator()
    whole = solver.span(router, wanted)
    start = min(node.start for node in (*whole.nodes, *whole.left_out))
    step = query.step or _round_step(whole.end - start)
    spans = solver.history.cover(router, _edges(start, whole.end, step)) or [whole]
    bank = solver.settle(spans[-1], asked).bank
    methods = _methods(solver, spans, asked)
    usable = [span for span in reversed(spans) if span.track in methods]
    values, points = [], []
    deadline = time.monotonic() + query.time_budget
    for span in usable:
        solves = solver.solves
        digest = _digest(solver, span, methods[span.track])
        values.append(evaluate(span, methods[span.track], digest))
        warnings = [*shortfalls(span), *digest.warnings]
        points.append(period(span) | {"converged": digest.converged, "warnings": warnings})
        # Steps that were solved before cost little, and must not keep a repeat from advancing.
        if solver.solves > solves and time.monotonic() > deadline:
            break
    stale = staleness(solver, router, wanted)
    notes = [COARSE] if whole.coarse else []
    if len(usable) < len(spans):
        notes.append(f"Steps at which the router had no bank {bank!r} are left out.")
    series = Series(
        router=router,
        method=asked.name,
        bank=str(bank),
        step=step,
        complete=len(values) == len(usable),
        stale=bool(stale),
        warnings=stale + notes,
    )
    return _Steps(series, values[::-1], points[::-1])


def _methods(solver: Solver, spans: Sequence[Span], method: Method) -> dict[int, Method]:
    """The settled method of each track that has the bank asked for."""
    return {
        track: solver.settle(span, method)
        for track, span in {span.track: span for span in spans}.items()
        if method.bank is None or method.bank in solver.history.design(track).banks
    }


def _digest(solver: Solver, span: Span, method: Method) -> Rates:
    """A step's largest flows, which are small enough to keep for every step."""

    def compute() -> Rates:
        rates = solver.solve(span, method).rates
        rows = rates.largest(_FLOWS_KEPT)
        low, high = (None if bound is None else bound[rows] for bound in (rates.low, rates.high))
        packets, keys = rates.amounts[rows], rates.keys[rows]
        return replace(rates, keys=keys, amounts=packets, low=low, high=high, details={})

    return solver.cache.once(
        ("digest", span.identity, method), compute, lambda d: 2 * d.keys.nbytes
    )


def _round_step(seconds: float) -> float:
    # The slack keeps the step steady when a refreshed range is a poll longer than was asked.
    least = seconds / (1.05 * _USUAL_POINTS)
    return next((s for s in _STEPS if s >= least), math.ceil(least / _STEPS[-1]) * _STEPS[-1])


def _edges(start: float, end: float, step: float) -> list[float]:
    if (end - start) / step > MAX_POINTS + 1:
        least = math.ceil(1000 * (end - start) / MAX_POINTS) / 1000
        raise InputError(f"a series has at most {MAX_POINTS} steps; use step={least:.12g} or more")
    inner = (index * step for index in range(math.floor(start / step), math.ceil(end / step) + 1))
    return [start, *(edge for edge in inner if start < edge < end), end]
