"""A range cut into steps. They lie on a fixed grid, so a refreshed series solves only new ones."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from estimator_service.queries.context import COARSE, Period, choose, period, shortfalls
from estimator_service.queries.question import Question, Range
from estimator_service.queries.solver import Solved, Solver
from estimator_service.report import Asked
from estimator_service.store.tree import Span
from flow_data.key_choice import KeyChoice
from flow_data.keys import pack_keys
from flow_data.table import KeyTable
from whale_base.errors import InputError

MAX_POINTS = 600

_USUAL_POINTS = 120
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400)
_ROWS_KEPT = 256


class SeriesPoint(Period):
    """What every step of a series says of itself."""

    converged: bool
    warnings: list[str]


class Series(Asked):
    """What every series says of itself."""

    router: str
    method: str
    bank: str = Field(description="The bank of the newest point.")
    step: float = Field(description="Seconds a point. Longer stored windows make longer points.")
    complete: bool = Field(description="False if some points are not solved yet; ask again.")
    stale: bool
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Step:
    """A span and as much of its estimate as is kept."""

    span: Span
    solved: Solved

    def point(self) -> dict[str, Any]:
        """The fields of its `SeriesPoint`."""
        rates = self.solved.rates
        warnings = [*shortfalls(self.span), *rates.warnings]
        return period(self.span) | {"converged": rates.converged, "warnings": warnings}


def solve_steps(
    solver: Solver,
    router: str,
    wanted: Range,
    ask: Callable[[KeyChoice], Question],
    step: float | None,
    time_budget: float,
) -> tuple[Series, list[Step]]:
    """Solve steps from the newest back while there is time, and return them oldest first.

    `ask` gives the question for what a flow was at that step. Steps that were solved before are
    always returned, so a refresh never loses a point.
    """
    _, whole, stale = choose(solver, router, wanted)
    start = min(node.start for node in (*whole.nodes, *whole.left_out))
    step = step or _round_step(whole.end - start)
    spans = solver.history.cover(router, _edges(start, whole.end, step)) or [whole]
    questions, refusals = _questions(solver, spans, ask)
    usable = [span for span in reversed(spans) if span.track in questions]
    steps, deadline = [], math.inf
    for span in usable:
        question = questions[span.track]
        solved = solver.summaries.get(_name(span, question))
        if solved is None and time.monotonic() < deadline:
            deadline = min(deadline, time.monotonic() + time_budget)
            solved = _digest(solver, span, question)
        if solved is not None:
            steps.append(Step(span, solved))
    newest = questions[usable[0].track]
    series = Series(
        **newest.echo(),
        router=router,
        method=newest.method,
        bank=steps[0].solved.rates.bank,
        step=step,
        complete=len(steps) == len(usable),
        stale=bool(stale),
        warnings=[*stale, *[COARSE] * whole.coarse, *refusals],
    )
    return series, steps[::-1]


def _questions(
    solver: Solver, spans: list[Span], ask: Callable[[KeyChoice], Question]
) -> tuple[dict[int, Question], list[str]]:
    """The question for each track that can answer it alike, and why the others cannot."""
    questions: dict[int, Question] = {}
    refusals: dict[int, InputError] = {}
    rows = None
    for track in dict.fromkeys(span.track for span in reversed(spans)):
        held = solver.history.design(track).key
        question = ask(held)
        own = question.selection.group_by or held
        try:
            solver.check(track, question)
            if (rows := rows or own) != own and not question.keys:
                raise InputError(f"flows were keyed by {own}, not {rows}; group_by can join them")
            questions[track] = question
        except InputError as error:
            refusals[track] = error
    if not questions:
        raise refusals[spans[-1].track]
    notes = []
    for track, why in refusals.items():
        lost = [span for span in spans if span.track == track]
        start, end = lost[0].start, lost[-1].end
        notes.append(f"Steps from {start:.10g} to {end:.10g} s are left out: {why}.")
    return questions, notes


def _name(span: Span, question: Question) -> Hashable:
    return "step", span.identity, question


def _digest(solver: Solver, span: Span, question: Question) -> Solved:
    """The flows asked for, or else the largest rows: few enough to keep for every step."""

    def compute() -> Solved:
        solved = solver.solve(span, question)
        rates = replace(solved.rates, details={})
        if not question.keys:
            return replace(solved, rates=rates.only(rates.largest(_ROWS_KEPT)))
        rows = np.flatnonzero(KeyTable.of(pack_keys(question.keys)).find(rates.keys) >= 0)
        return replace(solved, rates=replace(rates.only(rows), unlisted=rates.unlisted))

    return solver.summaries.once(_name(span, question), compute, lambda digest: digest.size)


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
