"""A bank's raw counts in a window, and where a flow lies among them."""

import numpy as np
from pydantic import Field

from estimator_service.decoding.choice import DEFAULT_METHOD, choose_bank
from estimator_service.queries.parameters import CountersQuery
from estimator_service.queries.rates import Period, period, shortfalls, staleness
from estimator_service.queries.solver import Solver
from flow_data.keys import FlowKey, pack_keys

MAX_CELLS = 16_384


class CountersReply(Period):
    """What a bank counted in a window."""

    router: str
    bank: str
    mode: str
    counters: int = Field(description="How many counters the bank has.")
    counters_per_cell: int = Field(description=f"1, unless it has more than {MAX_CELLS:,}.")
    cells: list[int] = Field(description="The increments of each counter, or run of counters.")
    total: int = Field(description="The increments by the bank's 64-bit total.")
    missing: int = Field(description="Those lost to saturation or unseen wraps.")
    flow_counters: list[int] | None = Field(description="The counters of the flow asked for.")
    stale: bool
    warnings: list[str]


def counters(solver: Solver, router: str, query: CountersQuery) -> CountersReply:
    """The counts of one bank."""
    key = None if query.flow is None else pack_keys([FlowKey.from_id(query.flow)])
    span = solver.span(router, query.range())
    bank = choose_bank(solver.history.design(span.track).banks, DEFAULT_METHOD, query.bank)
    window = solver.history.load(span)
    counted = window.shared(bank)
    wiring = counted.spec.wiring
    run = -(-wiring.counters // MAX_CELLS)
    stale = staleness(solver, router, query.range())
    return CountersReply(
        **period(span),
        router=router,
        bank=bank,
        mode=counted.spec.mode,
        counters=wiring.counters,
        counters_per_cell=run,
        cells=np.add.reduceat(counted.counts, np.arange(0, wiring.counters, run)).tolist(),
        total=counted.total,
        missing=counted.missing,
        flow_counters=None if key is None else wiring.columns(key, window.declared)[0].tolist(),
        stale=bool(stale),
        warnings=stale + shortfalls(span),
    )
