"""The flows or groups whose rates differ most between two windows, and what is behind a spike."""

from collections.abc import Callable, Iterator, Sequence

from pydantic import Field

from estimator_service.errors import NotFoundError, blaming
from estimator_service.queries.context import Context, choose, unlike_keys
from estimator_service.queries.differences import Comparison, Difference
from estimator_service.queries.parameters import ChangesQuery
from estimator_service.queries.rates import Answer, Estimates, require_alike
from estimator_service.queries.solver import Solver
from estimator_service.report import Asked
from flow_data.key_choice import KeyChoice
from flow_data.keys import WITH_PORTS, FlowKey, pack_keys
from flow_data.selection import Selection
from whale_base.arrays import largest_rows
from whale_base.errors import InputError

_SUSPECTS = (
    ("dst", "dst/24/48", "dst/16/32"),
    ("src", "src/24/48", "src/16/32"),
    ("port", "proto,sport", "proto"),
)
"""Ways to group traffic. Of each line, the first that has a group to blame is reported."""
_LEAST_SPIKE = 0.1
"""A total that changes by less than this share of itself needs no explanation."""
_LEAST_SHARE = 0.5
_EARLIER = "the window to compare with cannot answer: "

_Ask = Callable[[Selection], tuple[Answer, Answer]]


class Cause(Difference):
    """A host, prefix or port that accounts for most of the change in the total."""

    group_by: str
    filter: str = Field(description="A filter that passes just this group.")
    share: float = Field(description="Its change over that of the total.")


class Side(Context):
    """One of the two windows."""

    bank: str
    total_rate: float
    unlisted_rate: float | None = Field(description="A flow that was not seen is under this.")
    converged: bool
    warnings: list[str]


class ChangesReply(Asked):
    """Rises and falls between two windows."""

    method: str
    before: Side
    after: Side
    causes: list[Cause] = Field(description="What is behind a change of a tenth in the total.")
    flows: list[Difference] = Field(description="Largest change first, up or down.")


def changes(solver: Solver, routers: Sequence[str], query: ChangesQuery) -> ChangesReply:
    """Compare the window of a query with an earlier one."""
    question = query.question()
    later = [choose(solver, router, query.range()) for router in routers]
    try:
        earlier = [
            choose(solver, router, query.earlier(span.start, span.end - span.start))
            for router, span, _ in later
        ]
    except NotFoundError as error:
        raise NotFoundError(f"there is no window to compare with: {error}") from None

    estimates = Estimates(solver, later, question)
    with blaming(_EARLIER):
        earlier_estimates = Estimates(solver, earlier, question)

    def ask(selection: Selection) -> tuple[Answer, Answer]:
        after = estimates.answer(selection)
        with blaming(_EARLIER):
            before = earlier_estimates.answer(selection)
        require_alike({"before": before.rates, "after": after.rates})
        return before, after

    before, after = ask(question.selection)
    comparison = Comparison(before, after)
    flows = [
        comparison.difference(row) for row in largest_rows(abs(comparison.change), query.limit)
    ]
    old, new = _side(before), _side(after)
    if question.selection.group_by is None:
        unlike = unlike_keys(pack_keys(flow.key for flow in flows))
        new.warnings += [warning for warning in unlike if warning not in new.warnings]
    change = new.total_rate - old.total_rate
    spike = abs(change) > _LEAST_SPIKE * min(old.total_rate, new.total_rate)
    return ChangesReply(
        **question.echo(),
        method=question.method,
        before=old,
        after=new,
        causes=list(_causes(ask, question.selection, change)) if spike else [],
        flows=flows,
    )


def _causes(ask: _Ask, selection: Selection, change: float) -> Iterator[Cause]:
    for groupings in _SUSPECTS:
        for group_by in groupings:
            try:
                comparison = Comparison(
                    *ask(Selection(KeyChoice.parse(group_by), selection.filter))
                )
            except InputError:  # the router's keys lack these fields
                continue
            blamed = [
                comparison.difference(row) for row in largest_rows(comparison.change / change, 1)
            ]
            if blamed and blamed[0].significant is not False:
                share, only = blamed[0].change / change, _filter_of(blamed[0].key)
                if share >= _LEAST_SHARE and only:
                    yield Cause(**dict(blamed[0]), group_by=group_by, filter=only, share=share)
                    break


def _filter_of(key: FlowKey) -> str:
    terms = [
        f"{side} {'net' if '/' in address else 'host'} {address}"
        for side, address in (("src", key.src), ("dst", key.dst))
        if address is not None
    ]
    if key.proto is not None:
        terms.append({1: "icmp", 6: "tcp", 17: "udp"}.get(key.proto, f"proto {key.proto}"))
    if key.proto in WITH_PORTS:
        ports = (("src", key.sport), ("dst", key.dport))
        terms += [f"{side} port {port}" for side, port in ports if port is not None]
    return " and ".join(terms)


def _side(side: Answer) -> Side:
    rates = side.rates
    return Side(
        **dict(side.context),
        bank=rates.bank,
        total_rate=rates.total / rates.seconds,
        unlisted_rate=rates.unlisted_rate,
        converged=rates.converged,
        warnings=list(rates.warnings),
    )
