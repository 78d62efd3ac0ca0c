"""A table of flows that finds its least important one: a min-heap whose priorities only rise."""

from typing import NamedTuple

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.kernels import inline


class Heap(NamedTuple):
    """The flow in each slot, and each flow's slot (-1 if absent) and priority.

    A vacant slot holds a stand-in, numbered after the real flows, of the lowest priority.
    """

    flows: Ints
    slots: Ints
    priorities: Floats


def empty_heap(flows: int, entries: int) -> Heap:
    """A heap with `entries` vacant slots, for flows numbered below `flows`."""
    slots = np.concatenate([np.full(flows, -1), np.arange(entries)])
    return Heap(flows + np.arange(entries), slots, np.full(flows + entries, -np.inf))


def members(heap: Heap) -> Ints:
    """The real flows in the heap, in rising order."""
    return np.flatnonzero(heap.slots[: len(heap.slots) - len(heap.flows)] >= 0)


@inline
def promote(heap: Heap, flow: int, priority: float) -> None:
    """Raise a flow's priority. An absent flow takes the place of `heap.flows[0]`, the least."""
    flows, slots, priorities = heap
    slot = slots[flow]
    if slot < 0:
        slots[flows[0]] = -1
        slot = 0
    priorities[flow] = priority
    while 2 * slot + 1 < len(flows):
        child = 2 * slot + 1
        if child + 1 < len(flows) and priorities[flows[child + 1]] < priorities[flows[child]]:
            child += 1
        if priorities[flows[child]] >= priority:
            break
        flows[slot] = flows[child]
        slots[flows[slot]] = slot
        slot = child
    flows[slot] = flow
    slots[flow] = slot
