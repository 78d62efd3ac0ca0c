"""Rows of hashed counters, queried for the keys in Whalewatch's list.

Count-Min is Cormode and Muthukrishnan's, conservative update is Estan and Varghese's, and Count
Sketch is Charikar, Chen and Farach-Colton's. The two linear sketches do not depend on the order
of the packets, so they add each flow's packets at once.
"""

from collections.abc import Iterator

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.task import Attempt, Task, added_up, whole_bytes

DEPTHS = (1, 2, 3, 4, 5, 7)


def count_min(task: Task) -> Iterator[Attempt]:
    """Increment one counter in each row; report the least."""
    for depth, columns in _shapes(task):
        counters = added_up(columns, task.recording.truth.packets[:, None], _cells(task))
        yield _attempt(
            task, depth, counters[columns[task.listed]].min(axis=1), depth * task.packets
        )


def count_min_conservative(task: Task) -> Iterator[Attempt]:
    """Increment only those of a flow's counters that hold its least value."""
    for depth, columns in _shapes(task):
        counters = np.zeros(_cells(task), np.int64)
        writes = _update_conservatively(counters, columns, task.recording.rows)
        yield _attempt(task, depth, counters[columns[task.listed]].min(axis=1), writes)


def count_sketch(task: Task) -> Iterator[Attempt]:
    """Add a hashed sign to one counter in each row; report the median of the signed counters."""
    for depth, columns in _shapes(task):
        signs = task.hashed(2 * depth, depth, "signs") % 2 * 2 - 1
        counters = added_up(columns, signs * task.recording.truth.packets[:, None], _cells(task))
        votes = signs[task.listed] * counters[columns[task.listed]]
        yield _attempt(task, depth, np.median(votes, axis=1).clip(0), depth * task.packets)


def _cells(task: Task) -> int:
    return task.budget * 8 // task.width


def _shapes(task: Task) -> Iterator[tuple[int, Ints]]:
    return ((depth, task.hashed(_cells(task), depth)) for depth in DEPTHS if depth <= _cells(task))


def _attempt(task: Task, depth: int, packets: Floats | Ints, writes: int) -> Attempt:
    sram = whole_bytes(_cells(task) * task.width)
    return Attempt(f"depth {depth}", task.listed, packets, sram, writes, task.list_bytes)


@kernel
def _update_conservatively(counters: Ints, columns: Ints, rows: Rows) -> int:
    writes = 0
    for flow in rows:
        least = counters[columns[flow, 0]]
        for row in range(1, columns.shape[1]):
            least = min(least, counters[columns[flow, row]])
        for row in range(columns.shape[1]):
            raised = counters[columns[flow, row]] == least
            counters[columns[flow, row]] += raised
            writes += raised
    return writes
