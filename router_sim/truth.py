"""The simulator's exact counts. They score and illustrate estimates, and never feed one."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from flow_data.keys import Keys
from flow_data.selection import Selection
from flow_data.units import Unit
from whale_base.arrays import Floats, Ints, largest_rows
from whale_base.errors import InputError

_MAX_LATCHES = 7200
_MAX_ENTRIES = 1 << 22


@dataclass(frozen=True, eq=False)
class Truth:
    """Each flow's key (n, 5) and exact packets (n,) over `seconds`.

    `expected` is the integral of each flow's Poisson rate, where all the traffic is synthetic.
    `bytes` (n,) is there if the router counts them.
    """

    seconds: float
    keys: Keys
    packets: Ints
    expected: Floats | None = None
    bytes: Ints | None = None

    def amounts(self, unit: Unit) -> Ints:
        """Each flow's packets or bytes."""
        if unit == "packets":
            return self.packets
        if self.bytes is None:
            raise InputError("this router counts no bytes")
        return self.bytes

    def largest(self, top: int = 0, unit: Unit = "packets") -> Ints:
        """Rows of the `top` largest flows that sent anything (0 means all), largest first."""
        return largest_rows(self.amounts(unit), top)

    def select(self, selection: Selection) -> "Truth":
        """The exact counts of the flows that pass a filter, or of their groups."""
        if not selection:
            return self
        groups = selection.groups(self.keys)
        expected = None if self.expected is None else groups.sums(self.expected)
        packets = groups.sums(self.packets).astype(np.int64)
        sizes = None if self.bytes is None else groups.sums(self.bytes).astype(np.int64)
        return Truth(self.seconds, groups.keys, packets, expected, sizes)

    def copy(self) -> "Truth":
        """The counts as they are now, to keep while the router goes on."""
        sizes = None if self.bytes is None else self.bytes.copy()
        return replace(self, packets=self.packets.copy(), bytes=sizes)

    def since(self, earlier: "Truth") -> "Truth":
        """What came after an earlier copy."""
        expected, sizes = self.expected, self.bytes
        if expected is not None and earlier.expected is not None:
            expected = expected - earlier.expected
        if sizes is not None and earlier.bytes is not None:
            sizes = _increase(sizes, earlier.bytes)
        packets = _increase(self.packets, earlier.packets)
        return Truth(self.seconds - earlier.seconds, self.keys, packets, expected, sizes)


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
    bytes: Ints | None


class TruthLog:
    """Exact counts between recent latches, in bounded memory."""

    def __init__(self, first: Truth) -> None:
        self._intervals: deque[_Interval] = deque()
        self._entries = 0
        self._counted = first.copy()

    def record(self, boot_id: str, time: float, truth: Truth) -> None:
        """Note the exact counts since the start, at a latch at device time `time`."""
        new, self._counted = truth.since(self._counted), truth.copy()
        rows = np.flatnonzero(new.packets)
        same_boot = self._intervals and self._intervals[-1].boot_id == boot_id
        start = self._intervals[-1].end if same_boot else 0.0
        sizes = None if new.bytes is None else new.bytes[rows]
        self._intervals.append(_Interval(boot_id, start, time, rows, new.packets[rows], sizes))
        self._entries += len(rows)
        while len(self._intervals) > (1 if self._entries > _MAX_ENTRIES else _MAX_LATCHES):
            self._entries -= len(self._intervals.popleft().rows)

    def between(self, boot_id: str, start: float, end: float) -> Truth | None:
        """The counts between two latches, or None if the log does not hold both."""
        slack = 1e-6
        held = [
            part
            for part in self._intervals
            if part.boot_id == boot_id and part.start >= start - slack and part.end <= end + slack
        ]
        if not held or held[0].start > start + slack or held[-1].end < end - slack:
            return None
        keys = self._counted.keys
        packets, sizes = np.zeros((2, len(keys)), np.int64)
        for part in held:
            packets[part.rows] += part.packets
            if part.bytes is not None:
                sizes[part.rows] += part.bytes
        return Truth(end - start, keys, packets, None, None if held[0].bytes is None else sizes)
