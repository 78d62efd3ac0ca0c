"""The simulator's exact counts. They score and illustrate estimates, and never feed one."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from flow_data.keys import Keys
from whale_base.arrays import Floats, Ints, largest_rows

_MAX_LATCHES = 7200
_MAX_ENTRIES = 1 << 22


@dataclass(frozen=True, eq=False)
class Truth:
    """Each flow's key (n, 5) and exact packets (n,) over `seconds`.

    `expected` is the integral of each flow's Poisson rate, where all the traffic is synthetic.
    """

    seconds: float
    keys: Keys
    packets: Ints
    expected: Floats | None = None

    def largest(self, top: int = 0) -> Ints:
        """Rows of the `top` largest flows that sent anything (0 means all), largest first."""
        return largest_rows(self.packets, top)

    def copy(self) -> "Truth":
        """The counts as they are now, to keep while the router goes on."""
        return replace(self, packets=self.packets.copy())

    def since(self, earlier: "Truth") -> "Truth":
        """What came after an earlier copy."""
        expected = self.expected
        if expected is not None and earlier.expected is not None:
            expected = expected - earlier.expected
        packets = _increase(self.packets, earlier.packets)
        return Truth(self.seconds - earlier.seconds, self.keys, packets, expected)


def _increase(counts: Ints, earlier: Ints) -> Ints:
    """Counts less earlier ones, from when there may have been fewer flows."""
    increase = counts.copy()
    increase[: len(earlier)] -= earlier
    return increase


@dataclass(frozen=True, eq=False)
class _Interval:
    boot_id: str
    start: float
    end: float
    rows: Ints
    packets: Ints


class TruthLog:
    """Exact counts between recent latches, in bounded memory."""

    def __init__(self) -> None:
        self._intervals: deque[_Interval] = deque()
        self._entries = 0
        self._counted = np.zeros(0, np.int64)

    def record(self, boot_id: str, time: float, counts: Ints) -> None:
        """Note the exact `counts` since the start, at a latch at device time `time`."""
        packets = _increase(counts, self._counted)
        self._counted = counts.copy()
        rows = np.flatnonzero(packets)
        same_boot = self._intervals and self._intervals[-1].boot_id == boot_id
        start = self._intervals[-1].end if same_boot else 0.0
        self._intervals.append(_Interval(boot_id, start, time, rows, packets[rows]))
        self._entries += len(rows)
        while len(self._intervals) > (1 if self._entries > _MAX_ENTRIES else _MAX_LATCHES):
            self._entries -= len(self._intervals.popleft().rows)

    def between(self, boot_id: str, start: float, end: float) -> Ints | None:
        """Each flow's packets between two latches, or None if the log does not hold both."""
        slack = 1e-6
        held = [
            part
            for part in self._intervals
            if part.boot_id == boot_id and part.start >= start - slack and part.end <= end + slack
        ]
        if not held or held[0].start > start + slack or held[-1].end < end - slack:
            return None
        packets = np.zeros(len(self._counted), np.int64)
        for part in held:
            packets[part.rows] += part.packets
        return packets
