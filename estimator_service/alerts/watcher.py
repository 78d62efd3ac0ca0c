"""Checking every rule against each router's newest windows."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

from estimator_service.alerts.log import Alert, AlertLog
from estimator_service.alerts.measure import MAX_FIRING, RuleReadings, measure
from estimator_service.alerts.rules import Rule
from estimator_service.alerts.webhook import Webhook
from estimator_service.errors import NotFoundError
from estimator_service.queries.gate import Gate
from estimator_service.queries.question import Range
from estimator_service.queries.solver import Solver
from estimator_service.report import Asked
from estimator_service.store.database import StorageError
from whale_base.errors import InputError

_MAX_CATCH_UP = 8
_CHECKS_A_WINDOW = 30
"""A long window is costly, and hardly differs from one poll to the next."""

_log = logging.getLogger(__name__)


class Watcher:
    """Raises and resolves alerts. It has its own thread, so that queries cannot starve it."""

    def __init__(
        self, rules: Sequence[Rule], solver: Solver, log: AlertLog, webhook: Webhook | None
    ) -> None:
        self.rules = rules
        self.log = log
        self.problems: dict[tuple[str, str], str] = {}
        """Why a rule cannot be relied on for a router, by the names of both."""
        self.gate = Gate(workers=1, wait=None)
        self._solver = solver
        self._webhook = webhook
        self._checked: dict[tuple[str, str], float] = {}
        self._hampered: dict[tuple[str, str], str | None] = {}
        for alert in log.firing():
            if not any(self._owns(rule, alert) for rule in rules):
                self._announce(alert.model_copy(update={"state": "resolved"}))

    async def check(self) -> None:
        """Apply the rules to whatever has arrived since the last call, and store the outcome."""
        for router in self._solver.fleet.pollers if self.rules else ():
            extent = await self.gate.run(None, partial(self._solver.history.extent, router))
            for rule in self.rules:
                if rule.router in (None, router):
                    if extent is not None:
                        await self._catch_up(rule, router, extent.end)
                    self._report(rule, router)
        with suppress(StorageError):  # polling reports it, and the next call tries again
            await self.log.save()

    async def _catch_up(self, rule: Rule, router: str, end: float) -> None:
        """Check enough windows to see all that has arrived, up to `end`, since the last check."""
        checked = self._checked.get((rule.name, router))
        if checked is None and self._solver.fleet.outage(router):
            return  # its newest window is from before the service started
        if checked is not None and end - checked < rule.window / _CHECKS_A_WINDOW:
            return
        self._checked[rule.name, router] = end
        arrived = 0 if checked is None else end - checked
        windows = min(max(math.ceil(arrived / rule.window), 1), _MAX_CATCH_UP)
        problem = None
        try:
            for back in reversed(range(windows)):
                with suppress(NotFoundError):  # a gap in the history
                    window = Range(None, end - back * rule.window, rule.window)
                    problem = await self._apply(rule, router, window)
        except (InputError, StorageError) as error:
            problem = str(error)
        self._hampered[rule.name, router] = problem

    def _report(self, rule: Rule, router: str) -> None:
        problem = self._hampered.get((rule.name, router))
        if outage := self._solver.fleet.outage(router):
            problem = f"no data is arriving: {outage}"
        known = self.problems.pop((rule.name, router), None)
        if problem:
            self.problems[rule.name, router] = problem
            if known is None or _cause(known) != _cause(problem):
                _log.warning("rule %s on router %s: %s", rule.name, router, problem)

    def _firing(self, rule: Rule, router: str) -> dict[str, Alert]:
        return {
            alert.subject: alert
            for alert in self.log.firing()
            if (alert.rule, alert.router) == (rule.name, router)
        }

    async def _apply(self, rule: Rule, router: str, window: Range) -> str | None:
        """Check one window, and return what hampers the rule."""
        firing = self._firing(rule, router)
        readings = await self.gate.run(None, partial(self._read, rule, router, window, firing))
        for subject, reading in readings.by_subject.items():
            if subject in firing:
                if reading.rate < rule.below and not readings.undercounted:
                    ended = {"state": "resolved", "resolved": reading}
                    self._announce(firing.pop(subject).model_copy(update=ended))
            elif reading.rate > rule.above and len(firing) < MAX_FIRING:
                firing[subject] = Alert(
                    **dict(reading),
                    id=next(self.log.ids),
                    rule=rule.name,
                    router=router,
                    subject=subject,
                    state="firing",
                    above=rule.above,
                    below=rule.below,
                    unit=rule.unit,
                    group_by=rule.group_by,
                    filter=rule.filter,
                )
                self._announce(firing[subject])
        if len(firing) >= MAX_FIRING:
            return f"{MAX_FIRING} alerts are firing, and no more can"
        return readings.problem

    def _read(
        self, rule: Rule, router: str, window: Range, firing: Collection[str]
    ) -> RuleReadings:
        return measure(rule, self._solver, self._solver.span(router, window), firing)

    def _announce(self, alert: Alert) -> None:
        _log.info("alert %s on %s: %s is %s", alert.rule, alert.router, alert.subject, alert.state)
        if self._webhook is None:
            self.log.put(alert.model_copy(update={"delivery": None}))
        else:
            self._webhook.send(alert)

    def _owns(self, rule: Rule, alert: Alert) -> bool:
        """Whether a rule goes on watching an alert from before the service restarted."""
        polled = alert.router in self._solver.fleet.pollers and rule.router in (None, alert.router)
        watched = alert.subject == rule.subject if rule.subject else " " not in alert.subject
        asked = all(getattr(rule, name) == getattr(alert, name) for name in Asked.model_fields)
        return rule.name == alert.rule and polled and watched and asked


def _cause(problem: str) -> str:
    """A problem without its figures, which change at every poll."""
    return re.sub(r"[0-9.,e+]", "", problem)
