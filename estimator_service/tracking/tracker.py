"""The tracker: windows in, current rates and changes out."""

from dataclasses import replace
from functools import partial

import numpy as np

from counter_hw.window import Window
from estimator_service.decoding import estimate_rates
from estimator_service.decoding.choice import choose_bank
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.shared import with_faults
from estimator_service.tracking.changes import Change, ChangeLog
from estimator_service.tracking.past import Past
from estimator_service.tracking.trajectories import fit_trajectories, steady_quantiles
from flow_data.keys import Keys
from flow_data.table import KeyTable
from flow_data.units import Unit
from whale_base.arrays import Floats

METHOD = "track"
_BURSTY = 1.3
"""Counters that vary this much more than Poisson's hold flows that never keep a rate for long."""


class Tracker:
    """Follows the flows of one router through its consecutive windows.

    `bank` names the bank to read; by default it is the one that `bayes` would choose.
    `time_budget` limits each of an update's one or two `bayes` solves.
    """

    def __init__(
        self, bank: str | None = None, *, unit: Unit = "packets", time_budget: float | None = None
    ) -> None:
        self._estimate = partial(estimate_rates, unit=unit, time_budget=time_budget)
        self._bank, self._unit = bank, unit
        self._history = Past()
        self._log = ChangeLog()
        self._cuts = np.empty(0)

    @property
    def changes(self) -> list[Change]:
        """The last 1,000 changes, in the order of their detection."""
        return list(self._log.changes)

    def update(self, window: Window) -> Rates:
        """Take in the next window, and estimate each flow's rate at its end.

        Windows may differ in length and leave gaps. One that goes back in time, or whose device
        is set up differently, starts the history anew. One with overflowed counters is estimated
        alone, flagged, and left out of the history.
        """
        bank = choose_bank(window.specs, "bayes", self._bank, self._unit)
        window = replace(window, banks={bank: window.banks[bank]})
        if window.shared(bank).missing:
            return replace(self._estimate(window), method=METHOD)
        if not self._history.continues(window):
            self._history, self._cuts = Past(), np.empty(0)
            self._log.restart()
        self._history.add(window, self._cuts)
        whole = Window.join(self._history.windows)
        average = self._estimate(whole)
        trajectories = fit_trajectories(self._history, whole, average, len(self._cuts))
        self._cuts = trajectories.cuts
        self._log.update(trajectories, average.keys, window.end, average.total / whole.seconds)
        quantiles = trajectories.quantiles
        if trajectories.burstiness > _BURSTY:
            quantiles = _follow_bursts(quantiles, average.keys, self._estimate(window))
        low, packets, high = quantiles.T * window.seconds
        past_faults = with_faults(replace(average, warnings=()), whole).warnings
        rates = replace(
            average,
            method=METHOD,
            start=window.start,
            seconds=window.seconds,
            total=window.shared(bank).amount,
            amounts=packets,
            low=low,
            high=high,
            shares=None,
            warnings=tuple(warning for warning in average.warnings if warning not in past_faults),
            details={**average.details, "history_seconds": whole.seconds},
        )
        return with_faults(rates, window)


def _follow_bursts(quantiles: Floats, keys: Keys, latest: Rates) -> Floats:
    """Where the latest window alone contradicts a tracked rate, believe the window."""
    table = KeyTable.of(keys)
    rows, alone = table.find(latest.keys), steady_quantiles(latest)
    tracked = quantiles[rows, 1]
    contradicted = (tracked < alone[:, 0]) | (tracked > alone[:, 2])
    quantiles = quantiles.copy()
    quantiles[rows[contradicted]] = alone[contradicted]
    return quantiles
