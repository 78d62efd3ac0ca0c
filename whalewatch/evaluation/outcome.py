"""One method's estimate of a simulated run, with its costs and its error."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from counter_hw.kind import Spec
from counter_hw.window import Window
from estimator_service.decoding import estimate_rates
from estimator_service.decoding.choice import choose_bank, line_up
from estimator_service.decoding.rates import Rates
from flow_data.selection import Selection
from flow_data.units import Unit
from router_sim.router import Router
from router_sim.truth import Truth
from whalewatch.evaluation.measure import FAITHFUL_POLLS, windows
from whalewatch.evaluation.scoring import TOP, TOP_GROUPS, Score, aligned, score

if TYPE_CHECKING:
    from estimator_service.tracking import Change


@dataclass(frozen=True)
class Outcome:
    """Rates, the window that was exported for them, and the truth about the time they cover."""

    rates: Rates
    window: Window
    truth: Truth
    changes: "list[Change] | None" = None

    @property
    def sram_bytes(self) -> int:
        return self.window.sram_bytes(self.rates.bank)

    @property
    def writes_per_packet(self) -> float:
        return self.window.banks[self.rates.bank].spec.writes_per_packet

    @property
    def export_bytes(self) -> int:
        return self.window.export_bytes(self.rates.bank)

    @cached_property
    def score(self) -> Score:
        rates = self.rates
        top = TOP if rates.selection.group_by is None else TOP_GROUPS
        return score(rates.keys, rates.amounts, self.truth, top, rates.unit)

    def select(self, selection: Selection) -> "Outcome":
        """The same outcome for the flows that pass a filter, or for their groups."""
        return replace(self, rates=self.rates.select(selection), truth=self.truth.select(selection))

    def document(self, top: int, notes: Sequence[str] = ()) -> dict[str, Any]:
        """The reply of `/v1/rates`, or with changes of `/v1/track`, with costs and errors added."""
        document = self.rates.report(top).model_dump(mode="json") | {
            "warnings": [*self.rates.warnings, *notes],
            "sram_bytes": self.sram_bytes,
            "writes_per_packet": self.writes_per_packet,
            "export_bytes": self.export_bytes,
            "error": asdict(self.score),
        }
        if self.changes is not None:
            document["changes"] = [{"id": c.key.id, **asdict(c)} for c in self.changes]
        return document


def solve(
    window: Window,
    truth: Truth,
    method: str,
    bank: str,
    options: Mapping[str, Any],
    unit: Unit = "packets",
) -> Outcome:
    """Estimate from the window alone, then score against the truth."""
    return Outcome(estimate_rates(window, method, bank, unit=unit, **options), window, truth)


def follow(
    router: Router, bank: str, unit: Unit, group_by: str | None, only: str | None
) -> Outcome:
    """Track a router's flows to the end of its traffic, and score the rates of the last window."""
    from estimator_service.tracking import Tracker

    tracker, tracked = (
        Tracker(bank, unit=unit, group_by=group_by, filter=only),
        deque[Rates](maxlen=1),
    )
    truths = deque([router.truth().copy()], maxlen=2)

    def track(window: Window) -> Window:
        tracked.append(tracker.update(window))
        truths.append(router.truth().copy())
        return window

    whole = Window.join(map(track, windows(router)))
    truth = truths[1].since(truths[0]).select(Selection.parse(group_by, only))
    return Outcome(tracked[0], whole, truth, tracker.changes)


def unsampled_note(outcome: Outcome, top: int) -> list[str]:
    """A warning if some of the truly largest flows are not among the candidates at all."""
    truth, keys = outcome.truth, outcome.rates.keys
    largest = truth.largest(min(top or TOP, outcome.score.top), outcome.rates.unit)
    missed = np.count_nonzero(aligned(keys, np.ones(len(keys)), truth)[largest] == 0)
    note = (
        f"Never sampled, so no method can name them: {missed} of the {len(largest)} largest. "
        "A smaller --key-sampling finds smaller flows, and 1 finds all."
    )
    if outcome.window.specs[outcome.rates.bank].names_flows:
        note = (
            f"The cache never named {missed} of the {len(largest)} largest, as they are so short."
        )
    return [note] if missed else []


def export_note(outcomes: Sequence[Outcome]) -> list[str]:
    """A warning if a cache was not read at every poll."""
    note = (
        f"After {FAITHFUL_POLLS:,} polls the cache was read less often, to save time, so a real "
        "one would export more. A longer --latch avoids this."
    )
    cached = any(o.changes is None and o.window.specs[o.rates.bank].names_flows for o in outcomes)
    return [note] * (cached and outcomes[0].window.polls > FAITHFUL_POLLS)


def pairs_to_show(
    banks: Mapping[str, Spec], method: str | None, bank: str | None, unit: Unit
) -> list[tuple[str, str]]:
    """The (method, bank) pairs to show: the one asked for, or each method where it fits."""
    chosen = choose_bank(banks, method or "bayes", bank, unit)
    if method is not None:
        return [(method, chosen)]
    return line_up(banks if bank is None else {bank: banks[bank]}, unit)
