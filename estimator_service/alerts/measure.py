"""The rates that a rule watches in one window, and what keeps it from seeing them."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from estimator_service.alerts.log import Reading
from estimator_service.alerts.rules import Rule
from estimator_service.polling.faults import moment
from estimator_service.queries.context import shortfalls
from estimator_service.queries.levels import Level
from estimator_service.queries.question import Question
from estimator_service.queries.solver import Solved, Solver
from estimator_service.store.tree import Span
from flow_data.keys import FlowKey, pack_keys
from flow_data.table import KeyTable
from whale_base.errors import InputError

MAX_FIRING = 100


@dataclass(frozen=True)
class RuleReadings:
    """What a rule read in one window."""

    by_subject: dict[str, Reading]
    undercounted: bool
    """Whether the bank lost counts. It then reads too low, which is no sign that a rate fell."""
    problem: str | None


def measure(rule: Rule, solver: Solver, span: Span, firing: Collection[str]) -> RuleReadings:
    """Read each subject that is `firing` or might start to, or raise `InputError`."""
    held = solver.history.design(span.track).key
    question = Question(rule.method, rule.bank, rule.unit, rule.selection)
    problem = None
    if rule.subject is not None:
        key = FlowKey.from_id(rule.flow) if rule.flow else FlowKey()
        solved = solver.solve(span, question.about(key, held))
        levels = {rule.subject: Level.of(solved.rates, solved.rates.find(key))}
    else:
        keys = {subject: FlowKey.from_id(subject) for subject in firing}
        alike = {name: key for name, key in keys.items() if rule.group_by or held.makes(key)}
        solved = solver.solve(span, replace(question, keys=tuple(alike.values())))
        levels = _largest(solved, alike)
        for subject in keys.keys() - alike.keys():  # it fired when flows were keyed otherwise
            try:
                rates = solver.solve(span, question.about(keys[subject], held)).rates
                levels[subject] = Level.of(rates, rates.find(keys[subject]))
            except InputError as error:
                problem = f"the alert on {subject} cannot resolve: {error}"
    warnings, time = [*shortfalls(span), *solved.rates.warnings], moment(span.until)
    readings = {
        subject: Reading(
            **dict(level), start=span.start, end=span.end, time=time, warnings=warnings
        )
        for subject, level in levels.items()
    }
    return RuleReadings(readings, bool(solved.losses), _blindness(rule, solved) or problem)


def _largest(solved: Solved, firing: dict[str, FlowKey]) -> dict[str, Level]:
    rates = solved.rates
    found = KeyTable.of(pack_keys(firing.values())).find(rates.keys)
    rows = [*(found >= 0).nonzero()[0].tolist(), *rates.largest(MAX_FIRING).tolist()]
    levels = dict.fromkeys(firing, Level.of(rates, None))
    return levels | {FlowKey.unpack(rates.keys[row]).id: Level.of(rates, row) for row in rows}


def _blindness(rule: Rule, solved: Solved) -> str | None:
    """Why the rule might not fire though its rate is over the threshold."""
    rates = solved.rates
    if solved.losses:
        return f"rates may read too low, so it may not fire: bank {rates.bank!r} {solved.losses[0]}"
    if rates.unlisted_rate is None:
        return None
    if rates.unlisted_rate > rule.above and rates.seconds >= rule.window:
        return (
            f"up to {rates.unlisted_rate:.3g} {rule.unit} a second can go unseen in so short a "
            "window, which is over the threshold; lengthen the window"
        )
    return None
