"""Tracking from each window's own estimate: for groups, and for banks that keep flows apart.

Each flow or group is given a counter of its own, scaled so that its arrivals and its estimate's
error together vary as a Poisson count does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator_service.decoding.rates import Rates
from estimator_service.tracking.evidence import Counters
from estimator_service.tracking.past import Past
from estimator_service.tracking.segments import Flows, conclude, refit
from estimator_service.tracking.trajectories import (
    MAX_LARGEST,
    MAX_SUSPECTS,
    Trajectories,
    dispersion,
    log_hazards,
    steady_quantiles,
)
from flow_data.keys import Keys
from flow_data.table import KeyTable
from whale_base.arrays import Floats, Mask, largest_rows

_ROWS_KEPT = 2048
_MAX_MISFIT = 1.5
_BLOCKS_A_CHANGE = 16


@dataclass(frozen=True, eq=False)
class _Block:
    start: float
    end: float
    seconds: float
    total: float
    keys: Keys
    amounts: Floats
    variances: Floats
    unlisted: float
    """The variance of taking any other row to be zero."""

    @classmethod
    def of(cls, rates: Rates) -> "_Block":
        kept = rates.only(rates.largest(_ROWS_KEPT))
        assert kept.low is not None and kept.high is not None
        variances, unlisted = ((kept.high - kept.low) / 3.92) ** 2, ((kept.unlisted or 0) / 2) ** 2
        times = rates.start, rates.end, rates.seconds
        return cls(*times, rates.total, kept.keys, kept.amounts, variances, unlisted)

    @classmethod
    def join(cls, blocks: Sequence["_Block"]) -> "_Block":
        table = KeyTable.of(np.concatenate([block.keys for block in blocks]))
        amounts, variances, unlisted = (part.sum(axis=1) for part in _tabulate(blocks, table))
        rows = largest_rows(amounts, _ROWS_KEPT)
        dropped = np.delete(amounts, rows).max(initial=0) / 2
        return cls(
            blocks[0].start,
            blocks[-1].end,
            sum(block.seconds for block in blocks),
            sum(block.total for block in blocks),
            table.keys[rows],
            amounts[rows],
            (variances + unlisted)[rows],
            sum(block.unlisted for block in blocks) + dropped**2,
        )


def _tabulate(blocks: Sequence[_Block], table: KeyTable) -> tuple[Floats, Floats, Floats]:
    """Amounts, their variances, and the variances where they are unlisted; each (keys, blocks)."""
    amounts, variances = np.zeros((2, len(table), len(blocks)))
    unlisted = np.tile([float(block.unlisted) for block in blocks], (len(table), 1))
    for at, block in enumerate(blocks):
        rows = table.find(block.keys)
        found = rows >= 0
        amounts[rows[found], at] = block.amounts[found]
        variances[rows[found], at] = block.variances[found]
        unlisted[rows[found], at] = 0
    return amounts, variances, unlisted


class SeparateFit:
    """Keeps the largest rows of each window's estimate."""

    def __init__(self) -> None:
        self._past = Past(_Block.join)

    def update(self, latest: Rates, grain: float, cuts: Floats) -> tuple[Trajectories, Rates]:
        """Take in a window's estimate. Returns the fit, and that estimate with the fit's rows."""
        self._past.add(_Block.of(latest), cuts)
        blocks = self._past.blocks
        table = _worth_examining(blocks)
        examined = np.arange(len(table))
        amounts, variances, unlisted = _tabulate(blocks, table)
        seconds = np.array([block.seconds for block in blocks])
        sums = amounts.sum(axis=1, keepdims=True)
        scale = grain + variances.sum(axis=1, keepdims=True) / sums
        level, background = sums / scale / seconds.sum(), unlisted / scale**2
        counts, nothing = amounts / scale + background, np.zeros_like(amounts)
        bank = Counters(counts, level * seconds + background, seconds, 0 * seconds, 1.0, True, 1.0)
        hazards = log_hazards(blocks, sums[:, 0], len(cuts), examined)
        columns, exact = examined.reshape(-1, 1), np.zeros(len(examined))
        flows = Flows(columns, nothing, level + nothing, hazards, level.ravel(), exact)
        refit(bank, flows, examined)
        current, began = np.repeat(level, 3, axis=1), np.empty_like(amounts)
        conclude(bank, flows, current, began)
        rows = table.rows(latest.keys)
        quantiles = np.tile([0.0, 0.0, latest.unlisted_rate or 0.0], (len(table), 1))
        quantiles[rows] = steady_quantiles(latest, grain)
        steady = _keeps_its_rate(bank, flows) & (amounts[:, -1] > 0)
        quantiles[examined[steady]] = (current * scale)[steady]
        fit = Trajectories(
            quantiles,
            examined,
            flows.rates * scale,
            began,
            np.array([block.start for block in blocks]),
            dispersion(bank),
            sum(block.total for block in blocks) / seconds.sum(),
        )
        details = {**latest.details, "history_seconds": float(seconds.sum())}
        return fit, replace(latest, keys=table.keys, details=details)


def _keeps_its_rate(bank: Counters, flows: Flows) -> Mask:
    """Which rows stay close to their fit, and change seldom. For others the past is no guide."""
    misfit = np.mean((bank.counts - bank.expected) ** 2 / (bank.expected + 1), axis=1)
    changes = np.count_nonzero(np.diff(flows.rates), axis=1)
    steady: Mask = (misfit < _MAX_MISFIT) & (changes <= 1 + len(bank.seconds) / _BLOCKS_A_CHANGE)
    return steady


def _worth_examining(blocks: Sequence[_Block]) -> KeyTable:
    """The rows that were largest over the past, and those that are largest now."""
    table = KeyTable()
    rows = table.rows(np.concatenate([block.keys for block in blocks]))
    sums = np.bincount(rows, np.concatenate([block.amounts for block in blocks]), len(table))
    largest = table.keys[largest_rows(sums, MAX_LARGEST)]
    return KeyTable.of(np.concatenate([largest, blocks[-1].keys[:MAX_SUSPECTS]]))
