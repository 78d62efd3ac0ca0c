"""Every flow's rate in every block of a history, from the flows' averages over all of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from counter_hw.window import Window
from estimator_service.decoding.rates import Rates
from estimator_service.tracking.evidence import Counters
from estimator_service.tracking.past import Timed, samples_of
from estimator_service.tracking.segments import Flows, conclude, refit
from whale_base.arrays import Floats, Ints

MAX_LARGEST = 512
"""The largest flows on average, which are always examined for changes."""
MAX_SUSPECTS = 256
"""Other flows examined in one update because their counters rose."""
_WHALES = 30
"""Flows up to this rank are thought equally likely to change; beyond it, less so by rank."""
_SUSPICIOUS = 2.4
"""How many standard errors a flow's counters must rise by, together."""


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The current rates of all n flows, and the past of the k that were examined."""

    quantiles: Floats
    """At 2.5%, 50% and 97.5%, shape (n, 3)."""
    examined: Ints
    rates: Floats
    """Shape (k, blocks), as is `began`: the chance that the current rate began with a block."""
    began: Floats
    starts: Floats
    """When each block starts."""
    burstiness: float
    """The variance of the counters about the fit, as a multiple of Poisson's."""
    total_rate: float
    """Of all traffic, over the whole past."""

    @property
    def cuts(self) -> Floats:
        """The time of every change of rate in the fit."""
        return self.starts[1:][np.nonzero(np.diff(self.rates))[1]]


def fit_trajectories(
    windows: Sequence[Window], whole: Window, average: Rates, changes: int, grain: float
) -> Trajectories:
    """Find when flows changed in `windows`, whose sum is `whole`. About `changes` are expected.

    The fit counts in units of `grain`, in which amounts vary as Poisson counts do.
    """
    starts = np.array([window.start for window in windows])
    columns = whole.shared(average.bank).spec.wiring.columns(average.keys, whole.declared)
    steady = steady_quantiles(average, grain) / grain
    bank = _steady_fit(windows, whole, average, columns, grain)

    def select(rows: Ints) -> Flows:
        return Flows(
            columns[rows],
            samples_of(windows, average.keys[rows], average.unit) / grain,
            np.repeat(steady[rows, 1:2], len(windows), axis=1),
            log_hazards(windows, average.amounts, changes, rows),
            steady[rows, 1],
            _level_error(average, rows) / grain,
        )

    examined = average.largest(MAX_LARGEST)
    flows = select(examined)
    _follow_tide(bank)
    refit(bank, flows, np.arange(len(examined)))
    _follow_tide(bank)
    bank = bank._replace(burstiness=dispersion(bank))
    suspects = _suspects(bank, columns, examined)
    flows = Flows._make(map(np.concatenate, zip(flows, select(suspects), strict=True)))
    refit(bank, flows, np.roll(np.arange(len(flows.rates)), len(suspects)))
    examined = np.concatenate((examined, suspects))
    for _ in range(2):
        refit(bank, flows, np.flatnonzero(np.diff(flows.rates).any(axis=1)))
    current, began = steady[examined], np.empty_like(flows.rates)
    conclude(bank, flows, current, began)
    steady[:, 0] = 0  # a flow that was not examined may have stopped
    steady[examined] = current
    rates, total_rate = flows.rates * grain, average.total / average.seconds
    return Trajectories(steady * grain, examined, rates, began, starts, bank.burstiness, total_rate)


def log_hazards(blocks: Sequence[Timed], amounts: Floats, changes: int, rows: Ints) -> Floats:
    """The log prior chance that each of `rows` changes in each block, by its rank in `amounts`."""
    rank = len(amounts) - np.searchsorted(np.sort(amounts), amounts[rows])
    elapsed = np.diff([blocks[0].start, *(block.end for block in blocks)])
    hazard = np.minimum((changes + 4) / _WHALES * elapsed / elapsed.sum(), 0.3)
    logs: Floats = np.log(hazard) - np.log(np.maximum(rank[:, None] / _WHALES, 1))
    return logs


def steady_quantiles(average: Rates, grain: float) -> Floats:
    """Of each flow's rate if it never changed: its packets' own Poisson noise is added."""
    assert average.low is not None and average.high is not None
    amounts = average.amounts
    noise = 1.96 * np.sqrt(grain * (amounts + grain))
    low = np.maximum(amounts - np.hypot(amounts - average.low, noise), 0)
    high = amounts + np.hypot(average.high - amounts, noise)
    return np.stack((low, amounts, high), axis=1) / average.seconds


def _level_error(average: Rates, rows: Ints) -> Floats:
    assert average.low is not None and average.high is not None
    return (average.high[rows] - average.low[rows]) / (3.92 * average.seconds)


def _steady_fit(
    windows: Sequence[Window], whole: Window, average: Rates, columns: Ints, grain: float
) -> Counters:
    """The history as it would be if no rate changed."""
    counted = whole.shared(average.bank)
    spec = counted.spec
    weights = np.repeat(average.amounts / (grain * spec.packets_per_count), columns.shape[1])
    named = np.bincount(columns.ravel(), weights, len(counted.counts)).astype(np.float64)
    totals = counted.counts / grain
    level = totals if spec.exact else named + _unnamed(totals, named)
    seconds = np.array([window.seconds for window in windows], np.float64)
    return Counters(
        np.stack([w.shared(average.bank).counts for w in windows], axis=1) / grain,
        np.outer(level, seconds / seconds.sum()),
        seconds,
        np.array([0.0 if w.samples is None else w.samples.probability for w in windows]),
        float(spec.packets_per_count),
        spec.exact,
        1.0,
    )


def _unnamed(totals: Floats, named: Floats) -> Floats:
    """What the estimates leave in each counter, shrunk by how much of it is Poisson noise."""
    left = totals - named
    weights = 1 / (named + max(left.mean(), 0) + 1)
    mean = max(float(np.average(left, weights=weights)), 0.0)
    noise = named + mean + 1e-9
    spread = max(float(np.average((left - mean) ** 2 - noise, weights=weights**2)), 0.0)
    return mean + spread / (spread + noise) * (left - mean)


def _follow_tide(bank: Counters) -> None:
    """Fit what all counters gain or lose together in a block, as when many small flows surge."""
    left = bank.counts - bank.expected
    tide = np.median(left, axis=0) * (np.median(bank.counts, axis=0) > 2)
    error = 1.25 * np.sqrt((np.median(bank.counts, axis=0) + 1) / len(left))
    bank.expected[:] += np.where(np.abs(tide) > 3 * error + 0.5, tide, 0)


def dispersion(bank: Counters) -> float:
    """Pearson's dispersion of the counts about the fit, less its outliers; at least 1."""
    busy = (bank.expected > 1) | (bank.counts > 0)
    squares = (bank.counts - bank.expected) ** 2 / (np.maximum(bank.expected, 0) + 1)
    if len(bank.seconds) < 2 or not busy.any():
        return 1.0
    return max(float(np.mean(np.minimum(squares[busy], 50 * np.median(squares[busy]) + 10))), 1.0)


def _suspects(bank: Counters, columns: Ints, examined: Ints) -> Ints:
    """Flows whose counters all ran above the fit in the last 1, 2, 4, ... blocks, worst first."""
    score = np.zeros(len(columns))
    for power in range((len(bank.seconds) - 1).bit_length()):
        counts = bank.counts[:, -(2**power) :].sum(axis=1)
        expected = np.maximum(bank.expected[:, -(2**power) :].sum(axis=1), 0)
        surprise = (counts - expected) / np.sqrt(bank.burstiness * (expected + counts) / 2 + 0.25)
        # The square root keeps one loud counter from accusing all of its flows.
        votes = np.sign(surprise) * np.minimum(np.abs(surprise), 2 * np.sqrt(np.abs(surprise)))
        score = np.maximum(score, votes[columns].sum(axis=1) / np.sqrt(columns.shape[1]))
    score[examined] = 0
    rows = np.flatnonzero(score > _SUSPICIOUS)
    return rows[np.argsort(-score[rows], kind="stable")][:MAX_SUSPECTS]
