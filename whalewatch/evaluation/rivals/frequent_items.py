"""The frequent-items sketch of Apache DataSketches, run by the library itself."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from whalewatch.evaluation.rivals.export import affordable
from whalewatch.evaluation.rivals.task import Attempt, Costs, Task, whole_bytes

_LOAD = 0.75
_SMALLEST_MAP = 3  # as a power of two


def frequent_items(task: Task, polls: int) -> Iterator[Attempt]:
    """Report the library's estimate (its upper bound), its lower bound, or their middle.

    Its map has a power of two of slots. Only the three quarters that it fills are charged.
    """
    from datasketches import frequent_items_error_type, frequent_items_sketch

    entry_bits = task.fingerprint_bits("key") + task.flow_bits(polls)
    log_slots = int(task.budget * 8 / entry_bits / _LOAD).bit_length() - 1
    if log_slots < _SMALLEST_MAP:
        return
    entries = int(_LOAD * (1 << log_slots))
    sram = whole_bytes(entries * entry_bits)
    if affordable(task, polls, sram // 2) < polls:  # a purge leaves the map half full
        return
    lower, upper = bounds = np.zeros((2, task.flows))
    writes, exported, step = task.packets, 0, entries // 3
    for epoch in task.epochs(polls):
        sketch, offsets = frequent_items_sketch(log_slots), {0}
        rows, weights = task.recording.rows[epoch], task.weights[epoch]
        # A purge rewrites every entry, frees half of them and raises the bound on absent flows.
        # So looking at that bound after each third of a table's worth of packets sees every purge.
        for first in range(0, len(rows), step):
            batch = (column[first : first + step].tolist() for column in (rows, weights))
            deque(map(sketch.update, *batch), maxlen=0)
            offsets.add(sketch.get_upper_bound(-1))
        items = sketch.get_frequent_items(frequent_items_error_type.NO_FALSE_NEGATIVES)
        found = np.array(items, np.int64).reshape(-1, 4).T  # flow, estimate, lower, upper
        bounds[:, found[0]] += found[2:]
        writes += (len(offsets) - 1) * entries
        exported += whole_bytes(len(items) * entry_bits)
    readings = {"estimate": upper, "lower bound": lower, "middle": (lower + upper) / 2}
    for name, amounts in readings.items():
        yield Attempt(name, amounts, Costs(sram, writes, exported, polls))
