"""The record of flows that started, stopped or stepped."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimator_service.tracking.trajectories import Trajectories
from flow_data.keys import FlowKey, Keys
from whale_base.arrays import Floats

MAX_CHANGES = 1000
_CERTAIN = 0.99
_FRESH_BLOCKS = 12
"""A record is refined while its change is this recent; later, merging blurs the time."""
_LEAST_STEP = 1.2
"""Rates within this factor of each other are followed, but not recorded as a change."""
_WHALE = 0.002
"""Nor is a flow that is below this share of all traffic both before and after."""
_NEGLIGIBLE = 0.1
"""A flow starts from, or stops at, less than this share of its other rate."""


@dataclass(frozen=True)
class Change:
    """A flow's rate went from `before` to `after`, in the tracker's unit, at device time `began`.

    `detected` is the end of the window that first showed it.
    """

    key: FlowKey
    kind: Literal["start", "stop", "step"]
    began: float
    detected: float
    before: float
    after: float


class ChangeLog:
    """The latest changes, oldest first. A flow's last record is refined as evidence grows."""

    def __init__(self) -> None:
        self.changes: list[Change] = []
        self._earlier = 0  # how many are from before the history last started anew
        self._forgotten = -np.inf  # changes that began by then may have been dropped

    def restart(self) -> None:
        """Keep the records, but match no later change to them, as the clock may have been reset."""
        self._earlier, self._forgotten = len(self.changes), -np.inf

    def update(self, trajectories: Trajectories, keys: Keys, now: float) -> None:
        """Record each examined flow's last change, if it is certain and large enough."""
        places = range(self._earlier, len(self.changes))
        latest = {self.changes[place].key: place for place in places}
        least = _WHALE * trajectories.total_rate
        for flow in np.flatnonzero(np.diff(trajectories.rates).any(axis=1)):
            rates = trajectories.rates[flow]
            first, settled = _last_change(rates)
            before, after = float(rates[first - 1]), float(rates[settled])
            if max(before, after) >= max(_LEAST_STEP * min(before, after), least):
                key = FlowKey.unpack(keys[trajectories.examined[flow]])
                began = float(trajectories.starts[first])
                found = Change(key, _kind(before, after), began, now, before, after)
                self._record(found, latest.get(key), trajectories, int(flow), first)
        if (excess := len(self.changes) - MAX_CHANGES) > 0:
            if excess > self._earlier:
                self._forgotten = self.changes[excess - 1].detected
            self._earlier = max(self._earlier - excess, 0)
            del self.changes[:excess]

    def _record(
        self, found: Change, place: int | None, trajectories: Trajectories, flow: int, block: int
    ) -> None:
        """Refine the flow's record at `place`, or add a new one for the change in `block`."""
        known = None if place is None else self.changes[place]
        if known and place is not None and _same(found, known):
            if found.began < known.detected and block >= len(trajectories.starts) - _FRESH_BLOCKS:
                self.changes[place] = replace(found, detected=known.detected)
            return
        last = known.began if known else self._forgotten
        since = int(np.searchsorted(trajectories.starts, last, "right"))
        since = max(since, _segment_start(trajectories.rates[flow], block - 1) + 1)
        if found.began > last and trajectories.began[flow, since:].sum() >= _CERTAIN:
            self.changes.append(found)


def _same(found: Change, known: Change) -> bool:
    """Whether a change is a known one, seen again."""
    if (found.after > found.before) != (known.after > known.before):
        return False
    from_old_rate = abs(found.before - known.before) < abs(found.before - known.after)
    return found.began < known.detected or from_old_rate


def _segment_start(rates: Floats, block: int) -> int:
    """The first block of the segment of constant rate that holds `block`."""
    differing = np.flatnonzero(rates[:block] != rates[block])
    return int(differing[-1]) + 1 if len(differing) else 0


def _last_change(rates: Floats) -> tuple[int, int]:
    """The block in which the last change began, and the first that has its new rate.

    A change inside a block gives that block a rate between the old and the new.
    """
    settled = _segment_start(rates, len(rates) - 1)
    if settled > 1:
        old, between, new = rates[settled - 2 : settled + 1]
        if min(old, new) < between < max(old, new):
            return settled - 1, settled
    return settled, settled


def _kind(before: float, after: float) -> Literal["start", "stop", "step"]:
    if before < _NEGLIGIBLE * after:
        return "start"
    return "stop" if after < _NEGLIGIBLE * before else "step"
