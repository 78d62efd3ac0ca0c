"""The frequent-items sketch of Apache DataSketches, run by the library itself."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from whalewatch.evaluation.rivals.task import Attempt, Task

_LOAD = 0.75
_SMALLEST_MAP = 3  # as a power of two


def frequent_items(task: Task) -> Iterator[Attempt]:
    """Report the library's estimate (its upper bound), its lower bound, or their middle.

    Its map has a power of two of slots. Only the three quarters that it fills are charged.
    """
    from datasketches import frequent_items_error_type, frequent_items_sketch

    log_slots = int(task.entries() / _LOAD).bit_length() - 1
    if log_slots < _SMALLEST_MAP:
        return
    entries = int(_LOAD * (1 << log_slots))
    sketch = frequent_items_sketch(log_slots)
    # A purge rewrites every entry, frees half of them and raises the bound on absent flows. So
    # looking at that bound after each third of a table's worth of packets sees every purge.
    offsets, step = {0}, entries // 3
    for first in range(0, task.packets, step):
        deque(map(sketch.update, task.recording.rows[first : first + step].tolist()), maxlen=0)
        offsets.add(sketch.get_upper_bound(-1))
    writes = task.packets + (len(offsets) - 1) * entries
    items = sketch.get_frequent_items(frequent_items_error_type.NO_FALSE_NEGATIVES)
    flows, estimate, lower, upper = np.array(items, np.int64).reshape(-1, 4).T
    readings = {"estimate": estimate, "lower bound": lower, "middle": (lower + upper) / 2}
    for name, packets in readings.items():
        settings = f"map of {1 << log_slots}, {name}"
        yield Attempt(settings, flows, packets, task.table_bytes(entries), writes)
