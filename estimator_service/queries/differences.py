"""The rows of two estimates side by side, and whether chance could explain their difference."""

import math
from statistics import NormalDist

import numpy as np
from pydantic import BaseModel, Field

from estimator_service.queries.levels import Level
from estimator_service.queries.rates import Answer, spread
from flow_data.keys import FlowKey
from flow_data.table import KeyTable

_Z = 1.96


class Difference(BaseModel):
    """One flow or group in both windows."""

    id: str
    key: FlowKey
    change: float = Field(description="The rate after, less the rate before.")
    before: Level
    after: Level
    significant: bool | None = Field(
        description="Whether the change is more than the estimates' errors and the chance "
        "arrival of packets would give any of the rows compared; null without intervals."
    )


class Comparison:
    """Every row that either of two answers has. `change` (n,) is how much its rate rose."""

    def __init__(self, before: Answer, after: Answer) -> None:
        self._sides, table = (before, after), KeyTable()
        rows = [table.rows(side.rates.keys) for side in self._sides]
        old, new = (
            spread(own, side.rates.amounts / side.rates.seconds, len(table))
            for own, side in zip(rows, self._sides, strict=True)
        )
        self.change = new - old
        self._keys = table.keys
        self._places = np.full((2, len(table)), -1)
        for places, own in zip(self._places, rows, strict=True):
            places[own] = np.arange(len(own))

    def difference(self, row: int) -> Difference:
        """One row in full."""
        key = FlowKey.unpack(self._keys[row])
        before, after = (
            Level.of(side.rates, None if place < 0 else place)
            for side, place in zip(self._sides, self._places[:, row].tolist(), strict=True)
        )
        return Difference(
            id=key.id,
            key=key,
            change=after.rate - before.rate,
            before=before,
            after=after,
            significant=self._is_significant(before, after),
        )

    def _is_significant(self, before: Level, after: Level) -> bool | None:
        """The largest of many changes is large by luck, so the bar rises with their number."""
        lower, higher = sorted((before, after), key=lambda level: level.rate)
        if lower.high is None or higher.low is None:
            return None
        errors = math.hypot(lower.high - lower.rate, higher.rate - higher.low) / _Z
        arrivals = sum(
            side.grain * level.rate / side.rates.seconds
            for side, level in zip(self._sides, (before, after), strict=True)
        )
        bar = -NormalDist().inv_cdf(0.025 / len(self.change)) * math.sqrt(errors**2 + arrivals)
        # Under a flood, a small flow that escaped the sampler looks like one of the flood's.
        unseen = self._sides[lower is after].rates.unlisted_rate or 0.0
        return max(lower.high, unseen) < higher.low and higher.rate - lower.rate > bar
