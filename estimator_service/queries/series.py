"""The largest flows or groups of a range, step by step."""

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.queries.context import unlike_keys
from estimator_service.queries.parameters import SeriesQuery
from estimator_service.queries.rates import spread
from estimator_service.queries.solver import Solver
from estimator_service.queries.steps import Series, SeriesPoint, Step, solve_steps
from flow_data.keys import FlowKey
from flow_data.table import KeyTable
from whale_base.arrays import Ints, largest_rows


class StackPoint(SeriesPoint):
    """One step. `rates` and `other_rate` add up to `total_rate`."""

    total_rate: float
    other_rate: float
    rates: list[float] = Field(description="A rate for each of the series' flows, in their order.")
    seen: list[bool] = Field(
        description="False for a flow that the step did not show. Its band is 0, and whatever it "
        "sent, which is under `unlisted_rate`, is part of `other_rate`."
    )
    unlisted_rate: float | None


class SeriesFlow(BaseModel):
    """A flow or group that has a band in the stack."""

    id: str
    key: FlowKey
    rate: float = Field(description="Its mean over all points.")


class StackReply(Series):
    """The flows that were largest over a range, step by step. Steps with no data are absent."""

    flows: list[SeriesFlow]
    points: list[StackPoint] = Field(description="Oldest first.")


def stack(solver: Solver, router: str, query: SeriesQuery) -> StackReply:
    """The `top` flows of the whole range at each step, and the rest as other."""
    question = query.question()
    series, steps = solve_steps(
        solver, router, query.range(), lambda _: question, query.step, query.time_budget
    )
    digests, table = [step.solved.rates for step in steps], KeyTable()
    rows = [table.rows(digest.keys) for digest in digests]
    amounts = np.concatenate([digest.amounts for digest in digests])
    totals = np.bincount(np.concatenate(rows), amounts, len(table))
    chosen = largest_rows(totals, query.top)
    band = np.full(len(table), -1)
    band[chosen] = np.arange(len(chosen))
    points = [_point(step, band[own], len(chosen)) for step, own in zip(steps, rows, strict=True)]
    seconds = sum(digest.seconds for digest in digests)
    keys = [FlowKey.unpack(table.keys[row]) for row in chosen]
    flows = [
        SeriesFlow(id=key.id, key=key, rate=totals[row] / seconds)
        for key, row in zip(keys, chosen, strict=True)
    ]
    if series.group_by is None:
        series.warnings += unlike_keys(table.keys[chosen])
    return StackReply(**dict(series), flows=flows, points=points)


def _point(step: Step, band: Ints, bands: int) -> StackPoint:
    """`band` says where each row of the step's estimate goes, or is -1 for other."""
    digest, shown = step.solved.rates, band >= 0
    rates = spread(band[shown], digest.amounts[shown], bands) / digest.seconds
    total = digest.total / digest.seconds
    return StackPoint(
        **step.point(),
        total_rate=total,
        other_rate=max(total - rates.sum(), 0.0),
        rates=rates.tolist(),
        seen=((rates > 0) | (digest.unlisted == 0)).tolist(),
        unlisted_rate=digest.unlisted_rate,
    )
