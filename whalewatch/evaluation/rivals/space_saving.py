"""Space-Saving (Metwally, Agrawal and El Abbadi): a new flow takes over the smallest count."""

from collections.abc import Iterator

import numpy as np

from whale_base.arrays import Ints
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.heap import Heap, empty_heap, members, promote
from whalewatch.evaluation.rivals.task import Attempt, Task


def space_saving(task: Task) -> Iterator[Attempt]:
    """Report the count, or, with a second counter an entry, the count less what it inherited."""
    for counters, settings in ((1, "count"), (2, "count less inherited")):
        if not (entries := task.entries(counters)):
            continue
        heap = empty_heap(task.flows, entries)
        counts, inherited = np.zeros((2, len(heap.slots)), np.int64)
        _update(heap, counts, inherited, task.recording.rows)
        flows = members(heap)
        packets = counts[flows] - inherited[flows] if counters == 2 else counts[flows]
        sram = task.table_bytes(entries, counters)
        yield Attempt(settings, flows, packets, sram, task.packets)


@kernel
def _update(heap: Heap, counts: Ints, inherited: Ints, rows: Rows) -> None:
    for packet, flow in enumerate(rows):
        if heap.slots[flow] < 0:
            counts[flow] = inherited[flow] = counts[heap.flows[0]]
        counts[flow] += 1
        # Among equal counts, the one that has waited longest goes first.
        promote(heap, flow, counts[flow] + packet / len(rows))
