"""A bank's raw counts in a window, and where a flow lies among them."""

import numpy as np
from pydantic import Field

from estimator_service.queries.context import Period, choose, period, shortfalls
from estimator_service.queries.parameters import CountersQuery
from estimator_service.queries.question import Question
from estimator_service.queries.solver import Solver
from flow_data.keys import FlowKey, pack_keys
from flow_data.units import Unit

MAX_CELLS = 16_384


class CountersReply(Period):
    """What a bank counted in a window."""

    router: str
    bank: str
    mode: str
    unit: Unit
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
    _, span, stale = choose(solver, router, query.range())
    window = solver.history.load(span)
    bank = solver.bank(span, Question(bank=query.bank, unit=query.unit), lambda: window)
    counted = window.shared(bank)
    wiring = counted.spec.wiring
    run = -(-wiring.counters // MAX_CELLS)
    return CountersReply(
        **period(span),
        router=router,
        bank=bank,
        mode=counted.spec.mode,
        unit=query.unit,
        counters=wiring.counters,
        counters_per_cell=run,
        cells=np.add.reduceat(counted.counts, np.arange(0, wiring.counters, run)).tolist(),
        total=counted.total,
        missing=counted.missing,
        flow_counters=None if key is None else wiring.columns(key, window.declared)[0].tolist(),
        stale=bool(stale),
        warnings=stale + shortfalls(span),
    )
