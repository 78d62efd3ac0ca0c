"""The flows whose rates differ most between two windows."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.errors import NotFoundError
from estimator_service.queries.parameters import ChangesQuery
from estimator_service.queries.rates import Answer, Context, Part, answer, spread
from estimator_service.queries.solver import Range, Solver
from estimator_service.report import FlowRate
from flow_data.keys import FlowKey
from flow_data.table import KeyTable
from whale_base.errors import InputError


class Level(BaseModel):
    """A flow's rate in one window. If it was not sampled there, 0 with no interval."""

    rate: float = 0.0
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, flow: FlowRate) -> "Level":
        """The level that an estimate gives."""
        return cls(rate=flow.rate, low=flow.low, high=flow.high)


class Difference(BaseModel):
    """One flow in both windows."""

    id: str
    key: FlowKey
    change: float = Field(description="The rate after, less the rate before.")
    before: Level
    after: Level
    significant: bool | None = Field(
        description="Whether the two intervals do not overlap; null if the flow lacks either."
    )


class Side(Context):
    """One of the two windows."""

    bank: str
    total_rate: float
    converged: bool
    warnings: list[str]


class ChangesReply(BaseModel):
    """Rises and falls between two windows."""

    method: str
    before: Side
    after: Side
    flows: list[Difference] = Field(description="Largest change first, up or down.")


def changes(solver: Solver, routers: Sequence[str], query: ChangesQuery) -> ChangesReply:
    """Compare the window of a query with an earlier one."""
    method = query.estimator()
    after = answer(solver, dict.fromkeys(routers, query.range()), method)
    earlier = {part.router: _earlier(query, part) for part in after.context.parts}
    try:
        before = answer(solver, earlier, method)
    except NotFoundError as error:
        raise NotFoundError(f"there is no window to compare with: {error}") from None
    table = KeyTable()
    rows = [table.rows(side.rates.keys) for side in (before, after)]
    old, new = (
        spread(own, side.rates.amounts / side.rates.seconds, len(table))
        for own, side in zip(rows, (before, after), strict=True)
    )
    chosen = np.argsort(-np.abs(new - old), kind="stable")[: query.limit]
    chosen = chosen[new[chosen] != old[chosen]]
    places = [dict(zip(own.tolist(), range(len(own)), strict=True)) for own in rows]
    flows = [
        _change(
            FlowKey.unpack(table.keys[row]),
            _level(before, places[0].get(row)),
            _level(after, places[1].get(row)),
        )
        for row in chosen.tolist()
    ]
    return ChangesReply(method=method.name, before=_side(before), after=_side(after), flows=flows)


def _earlier(query: ChangesQuery, later: Part) -> Range:
    start, end, seconds = query.before_start, query.before_end, later.end - later.start
    if start is not None and end is not None and start >= end:
        raise InputError("before_start must come before before_end")
    if start is not None:
        return Range(start, start + seconds if end is None else end)
    return Range(None, later.start if end is None else end, seconds)


def _level(side: Answer, row: int | None) -> Level:
    return Level() if row is None else Level.of(side.flow(row))


def _change(key: FlowKey, before: Level, after: Level) -> Difference:
    lower, higher = sorted((before, after), key=lambda level: level.rate)
    apart = None if lower.high is None or higher.low is None else lower.high < higher.low
    change = after.rate - before.rate
    return Difference(
        id=key.id, key=key, change=change, before=before, after=after, significant=apart
    )


def _side(side: Answer) -> Side:
    rates = side.rates
    return Side(
        **dict(side.context),
        bank=rates.bank,
        total_rate=rates.total / rates.seconds,
        converged=rates.converged,
        warnings=list(rates.warnings),
    )
