"""From flow records to packets: the first at the start, the last at the end, the rest evenly.

A record's bytes are shared among its packets, which differ by a byte at most.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from flow_data.keys import KEY_WORDS
from flow_data.traces.batch import BATCH, PACKETS, SPAN, Batch
from flow_data.traces.octets import step
from whale_base.arrays import Ints
from whale_base.kernels import kernel

_DUE, _SLOT = range(2)  # the heap's columns
# The columns of a record under way. Its first _LONGER packets have a byte more than _LENGTH.
_START, _SPAN, _PACKETS, _SENT, _LENGTH, _LONGER, _KEY = range(7)


def spread(records: Iterable[Batch]) -> Iterator[Batch]:
    """Expand records sorted by start. Memory grows with the records under way at one time."""
    # Rows of the heap past `active` name the free slots.
    heap, slots = np.empty((0, 2), np.int64), np.empty((0, _KEY + KEY_WORDS), np.int64)
    active, has_bytes = 0, False
    end = Batch(np.empty(0, np.int64), np.empty((0, KEY_WORDS), np.uint64), heap)
    for batch in chain(filter(len, records), [end]):
        assert batch.sizes is not None
        if active + len(batch) > len(heap):
            fresh = np.arange(len(heap), 2 * (active + len(batch)))
            heap = np.concatenate([heap, np.column_stack([fresh, fresh])])
            slots = np.concatenate([slots, np.empty((len(fresh), slots.shape[1]), np.int64)])
        has_bytes |= batch.bytes is not None
        totals = np.zeros_like(batch.stamps) if batch.bytes is None else batch.bytes
        given = batch.stamps, batch.keys.view(np.int64), batch.sizes, totals
        taken, made = 0, BATCH
        while made == BATCH:
            stamps, keys = np.empty(BATCH, np.int64), np.empty((BATCH, KEY_WORDS), np.int64)
            lengths = np.empty(BATCH, np.int64)
            made, taken, active = _emit(*given, taken, heap, slots, active, stamps, keys, lengths)
            if made:
                yield Batch(stamps, keys.view(np.uint64), None, lengths if has_bytes else None)[
                    :made
                ]


@kernel
def _emit(
    starts: Ints,
    flows: Ints,
    sizes: Ints,
    totals: Ints,
    taken: int,
    heap: Ints,
    slots: Ints,
    active: int,
    stamps: Ints,
    keys: Ints,
    lengths: Ints,
) -> tuple[int, int, int]:
    """Fill the last three arrays until the records run out; with none given, drain the heap.

    Returns the packets made, the records taken and the records under way.
    """
    made = 0
    while made < len(stamps) and (taken < len(starts) or (active > 0 and len(starts) == 0)):
        if taken < len(starts) and (active == 0 or starts[taken] < heap[0, _DUE]):
            slot, at = heap[active, _SLOT], active
            slots[slot, _START], slots[slot, _SENT] = starts[taken], 0
            slots[slot, _PACKETS], slots[slot, _SPAN] = sizes[taken, PACKETS], sizes[taken, SPAN]
            length, slots[slot, _LONGER] = divmod(totals[taken], sizes[taken, PACKETS])
            slots[slot, _LENGTH] = length
            for word in range(KEY_WORDS):
                slots[slot, _KEY + word] = flows[taken, word]
            while at > 0:  # it is due before all the others, so it rises to the top
                parent = (at - 1) // 2
                heap[at, _DUE], heap[at, _SLOT] = heap[parent, _DUE], heap[parent, _SLOT]
                at = parent
            heap[0, _DUE], heap[0, _SLOT] = starts[taken], slot
            taken, active = taken + 1, active + 1

        slot = heap[0, _SLOT]
        stamps[made] = heap[0, _DUE]
        for word in range(KEY_WORDS):
            keys[made, word] = slots[slot, _KEY + word]
        lengths[made] = slots[slot, _LENGTH] + (slots[slot, _SENT] < slots[slot, _LONGER])
        made += 1
        slots[slot, _SENT] += 1
        if slots[slot, _SENT] < slots[slot, _PACKETS]:
            share = slots[slot, _SENT] / (slots[slot, _PACKETS] - 1)
            _sink(heap, active, slots[slot, _START] + int(share * slots[slot, _SPAN]), slot)
        else:
            active -= 1
            _sink(heap, active, heap[active, _DUE], heap[active, _SLOT])
            heap[active, _SLOT] = slot
    return made, taken, active


@step
def _sink(heap: Ints, size: int, due: int, slot: int) -> None:
    """Replace the top of the heap, and move the new entry down to its place."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1, _DUE] < heap[child, _DUE]:
            child += 1
        if heap[child, _DUE] > due:
            break
        heap[at, _DUE], heap[at, _SLOT] = heap[child, _DUE], heap[child, _SLOT]
        at = child
    heap[at, _DUE], heap[at, _SLOT] = due, slot
