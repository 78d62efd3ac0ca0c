"""Spending the export budget: which packets and entries get their keys exported.

This is priority sampling (Duffield, Lund and Thorup). The threshold is set afterwards, so that
the budget is just used up, which no device could do.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flow_data.keys import key_bytes
from whale_base.arrays import Floats, Ints, Mask
from whalewatch.evaluation.rivals.task import Task

_STRIDE = 16


def highest(
    priorities: NDArray[np.float32], costs: NDArray[np.float32], allowance: float
) -> tuple[Ints, float]:
    """The places of the highest priorities that `allowance` pays for, and the highest left out."""
    # Sorting a few finds a floor that, all but surely, has more above it than can be paid for.
    few = np.sort(priorities[::_STRIDE])
    most = allowance / costs.min(initial=np.inf) / _STRIDE
    rank = int(most + 6 * math.sqrt(most)) + 20
    floor = few[-rank] if rank <= len(few) else 0
    above = np.flatnonzero(priorities > floor)
    ranked = above[np.argsort(-priorities[above])]
    paid = np.searchsorted(np.cumsum(costs[ranked], dtype=np.float64), allowance, "right")
    threshold = priorities[ranked[paid]] if paid < len(ranked) else floor
    return above[priorities[above] > threshold], float(threshold)


@dataclass(frozen=True, eq=False)
class Samples:
    """The positions of sampled packets (k,), the traffic that each stands for, and their export."""

    packets: Ints
    amounts: Floats
    export_bytes: int


def sample(task: Task, allowance: float, among: Mask | None = None) -> Samples:
    """As many packets as `allowance` pays for, each with a chance in proportion to its weight."""
    priorities = np.divide(task.weights, task.luck, dtype=np.float32)
    if among is not None:
        priorities *= among
    costs = np.broadcast_to(np.float32(task.sample_size), priorities.shape)
    chosen, threshold = highest(priorities, costs, allowance)
    amounts = np.maximum(task.weights[chosen], threshold)
    return Samples(chosen, amounts, int(len(chosen) * task.sample_size))


@dataclass(frozen=True, eq=False)
class KeyList:
    """The flows that a sketch is asked about (k,), and where each was first and last seen."""

    flows: Ints
    first: Ints
    last: Ints
    export_bytes: int
    ring_bytes: int = 0

    def during(self, epoch: slice) -> Ints:
        """The flows that seem to have been alive among these packets."""
        return self.flows.compress((self.first < epoch.stop) & (self.last >= epoch.start))


def key_list(task: Task, allowance: float) -> KeyList:
    """The declared flows, if there are any and `allowance` pays for them, or else sampled ones."""
    recording = task.recording
    if recording.scenario.declares_flows and (cost := key_bytes(recording.keys)) <= allowance:
        first, last = (np.full(task.flows, position) for position in (0, task.packets))
        return KeyList(np.arange(task.flows), first, last, cost)
    seen = sample(task, allowance * task.sample_size / task.key_size).packets  # needs no lengths
    first, last = np.full((2, task.flows), -1)
    first[recording.rows[seen[::-1]]], last[recording.rows[seen]] = seen[::-1], seen
    flows, cost = np.flatnonzero(last >= 0), math.floor(len(seen) * task.key_size)
    return KeyList(flows, first[flows], last[flows], cost, task.ring_bytes(cost, seen))


def affordable(task: Task, polls: int, each: int, share: float = 1.0) -> int:
    """`polls`, or as many reads of `each` bytes as a share of the export budget pays for."""
    return max(min(polls, int(share * task.export / each)), 1)
