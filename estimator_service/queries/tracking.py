"""Tracked rates. Queries about the present share a tracker, which takes only what is new."""

import math
import threading
import time
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.decoding.rates import Rates
from estimator_service.queries.cache import Cache
from estimator_service.queries.context import Chosen, choose
from estimator_service.queries.parameters import TrackQuery
from estimator_service.queries.question import Question
from estimator_service.queries.rates import RatesReply, in_context
from estimator_service.queries.solver import TIME_BUDGET, Solver
from estimator_service.queries.warmup import TRACK, warm_up
from estimator_service.store.tree import Span
from estimator_service.tracking import Tracker
from flow_data.keys import FlowKey

MAX_UPDATES = 60
_TRACKERS = 8
_TRACKER_BYTES = 1 << 20  # nominal: it only makes the cache count trackers


class Event(BaseModel):
    """A flow that started, stopped or stepped. Times are on the timeline."""

    id: str
    key: FlowKey
    kind: Literal["start", "stop", "step"]
    began: float
    detected: float = Field(description="The end of the window that first showed it.")
    before: float
    after: float


class TrackReply(RatesReply):
    """Each flow's rate in the last step of a range, from all steps since that flow changed."""

    changes: list[Event] = Field(description="Those detected in the range, oldest first.")


@dataclass
class _Follower:
    tracker: Tracker
    latest: tuple[Span, Rates] | None = None
    turn: threading.Lock = field(default_factory=threading.Lock)


class Tracking:
    """Answers tracking queries with at most `MAX_UPDATES` updates each. Any thread may call."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._followers = Cache(_TRACKERS * _TRACKER_BYTES)

    def track(self, router: str, query: TrackQuery) -> TrackReply:
        """Follow a range to its end."""
        wanted = query.range()
        _, whole, stale = choose(self._solver, router, wanted)
        question = Question(bank=query.bank, unit=query.unit)
        bank = self._solver.bank(whole, question, lambda: self._solver.history.load(whole))
        follower = self._followers.once(
            (whole.track, bank, query.unit, wanted),
            lambda: _Follower(Tracker(bank, unit=query.unit, time_budget=TIME_BUDGET)),
            lambda _: _TRACKER_BYTES,
        )
        warm_up(TRACK)
        with follower.turn:
            span, rates = self._catch_up(follower, router, whole, query.time_budget)
            changes = [
                change for change in follower.tracker.changes if change.detected > whole.start
            ]
        span = replace(span, coarse=whole.coarse)
        answer = in_context(rates, Chosen(router, span, stale))
        events = [Event(id=change.key.id, **vars(change)) for change in changes]
        return TrackReply(**dict(answer.reply(query.limit)), changes=events)

    def _catch_up(
        self, follower: _Follower, router: str, whole: Span, seconds: float
    ) -> tuple[Span, Rates]:
        """Feed the steps it has not seen. Once time is up, all that are left go in as one."""
        history, deadline = self._solver.history, time.monotonic() + seconds
        reached = follower.latest[0].end if follower.latest else -math.inf
        start, steps = max(whole.start, reached), []
        if start < whole.end:
            count = min(max(round(whole.end - start), 1), MAX_UPDATES)
            spans = history.cover(router, np.linspace(start, whole.end, count + 1).tolist())
            steps = [span for span in spans if span.track == whole.track and span.start >= reached]
        if not steps and follower.latest is None:
            steps = [whole]
        while steps:
            taken = len(steps) if time.monotonic() > deadline else 1
            span = Span([node for step in steps[:taken] for node in step.nodes])
            follower.latest = span, follower.tracker.update(history.load(span))
            del steps[:taken]
        assert follower.latest is not None
        return follower.latest
