"""Finding the stored windows that a query means, and estimating each such span only once."""

import math
from dataclasses import dataclass, replace
from typing import Any

from counter_hw.window import Window
from estimator_service.decoding import estimate_rates
from estimator_service.decoding.choice import DEFAULT_METHOD, choose_bank
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.shared import has_background
from estimator_service.errors import NotFoundError, NotReadyError
from estimator_service.polling.faults import moment
from estimator_service.polling.fleet import Fleet
from estimator_service.queries.cache import Cache
from estimator_service.queries.warmup import warm_up
from estimator_service.store.history import History
from estimator_service.store.tree import Clock, Span
from whale_base.arrays import Ints

TIME_BUDGET = 5.0
_CACHE_BYTES = 128 << 20


@dataclass(frozen=True)
class Range:
    """A stretch of history. With no `end` it runs to the latest poll; with no `start` it is
    `seconds` long.
    """

    start: float | None = None
    end: float | None = None
    seconds: float = 0.0
    clock: Clock = "timeline"


@dataclass(frozen=True)
class Method:
    """An estimator, the bank it reads if the user chose one, and its options."""

    name: str = DEFAULT_METHOD
    bank: str | None = None
    options: tuple[tuple[str, object], ...] = ()


@dataclass(frozen=True, eq=False)
class Solved:
    """A span's estimate, with what else of its window is needed later."""

    rates: Rates
    sampled: Ints
    """How often each of `rates.keys` was sampled, shape (n,)."""
    probability: float | None
    """The chance that a packet was sampled, if flows that never were are missing from `rates`."""
    undercounted: bool

    @property
    def size(self) -> int:
        """Roughly its bytes."""
        return self.rates.keys.nbytes + 4 * self.rates.amounts.nbytes


class Solver:
    """The history, and a cache of what has been worked out from it. Any thread may call."""

    def __init__(self, history: History, fleet: Fleet) -> None:
        self.history = history
        self.fleet = fleet
        self.cache = Cache(_CACHE_BYTES)
        self.solves = 0

    def span(self, router: str, wanted: Range) -> Span:
        """The polls that come closest to a range, or an error that says why there are none."""
        extent = self.history.extent(router)
        if extent is None:
            why = self.fleet.outage(router) or "waiting for its first window"
            raise NotReadyError(f"router {router!r} has no data yet: {why}")
        start = wanted.start
        if start is None:
            start = (extent.end if wanted.end is None else wanted.end) - wanted.seconds
        end = math.inf if wanted.end is None else wanted.end
        latest = wanted.start is None and wanted.end is None
        if latest:
            # However short the window, it reaches into the latest poll by more than rounding.
            start = min(start, extent.end * (1 - 1e-14) - 1e-5)
        span = self.history.nearest(router, start, end, wanted.clock)
        if span is None:
            since, until = (f"{moment(t):%Y-%m-%dT%H:%M:%SZ}" for t in (extent.since, extent.until))
            raise NotFoundError(
                f"router {router!r} has no data in that window; its history runs from "
                f"{extent.start:.10g} to {extent.end:.10g} s, which is {since} to {until}"
            )
        if latest and len(span.nodes) == 1 and span.start <= start:
            return replace(span, coarse=False)  # the latest poll is the latest there can be
        return span

    def settle(self, span: Span, method: Method) -> Method:
        """The same method with its bank named, so that equal queries look equal."""
        bank = choose_bank(self.history.design(span.track).banks, method.name, method.bank)
        return Method(method.name, bank, method.options)

    def solve(self, span: Span, method: Method) -> Solved:
        """Estimate every candidate flow of a span."""
        method = self.settle(span, method)
        return self.cache.once(
            ("solved", span.identity, method),
            lambda: self._solve(self.history.load(span), method),
            lambda solved: solved.size,
        )

    def _solve(self, window: Window, method: Method) -> Solved:
        warm_up(method.name)
        self.solves += 1
        options: dict[str, Any] = {"time_budget": TIME_BUDGET, **dict(method.options)}
        rates = estimate_rates(window, method.name, method.bank, **options)
        samples = window.samples if has_background(window) else None
        return Solved(
            rates,
            window.candidates()[1],
            None if samples is None else samples.probability,
            window.shared(rates.bank).missing > 0,
        )
