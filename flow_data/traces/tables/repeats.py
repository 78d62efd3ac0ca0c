"""Records that count packets again: running totals, and a second reporter of the same flow.

For each flow, the latest few connections or reporters are remembered, each in a slot.
"""

import numpy as np

from flow_data.keys import Keys
from flow_data.table import KeyTable
from flow_data.traces.batch import PACKETS, SECOND, SPAN, Batch
from flow_data.traces.octets import step
from whale_base.arrays import Ints, Mask
from whale_base.kernels import kernel

MOST_FLOWS = 1 << 19
_SLOTS = 3
_SLACK = 60 * SECOND  # two reporters cut a flow into records at different times
_NAME, _PACKETS, _BYTES, _START, _END = range(5)  # a slot's columns


class Memory:
    """The slots of up to `most` flows. When it is full, the smaller and older half is forgotten."""

    def __init__(self, most: int = MOST_FLOWS) -> None:
        self._most, self._table = most, KeyTable()
        self._slots: Ints = np.zeros((0, _SLOTS + 1, 5), np.int64)  # the last is what was counted
        self.forgot = False

    def _rows(self, keys: Keys, packets: Ints) -> Ints:
        if len(self._table) + len(keys) > self._most and len(self._table) > self._most // 2:
            kept = np.argsort(self._table.counts, kind="stable")[-(self._most // 2) :]
            old, self._table, self.forgot = self._table, KeyTable(), True
            self._table.add(old.keys[kept], old.counts[kept] // 2)
            self._slots[: len(kept)] = self._slots[kept]
            self._slots[len(kept) :] = 0
        rows = self._table.add(keys, packets)
        if len(self._table) > len(self._slots):
            room = max(len(self._table), min(4 * len(self._table), self._most))
            slots, self._slots = self._slots, np.zeros((room, *self._slots.shape[1:]), np.int64)
            self._slots[: len(slots)] = slots
        return rows

    def keep_increases(self, records: Batch, connections: Ints, running: Mask) -> None:
        """Change each running total into what it adds to the one before."""
        rows = self._rows(records.keys, records.packets)
        _increases(rows, connections * running, self._slots, *_parts(records))

    def keep_unreported(self, records: Batch, reporters: Ints) -> None:
        """Leave only what takes a flow past the most that any one reporter has told of it."""
        rows = self._rows(records.keys, records.packets)
        _unreported(rows, reporters, self._slots, *_parts(records))


def _parts(records: Batch) -> tuple[Ints, Ints, Ints]:
    assert records.sizes is not None and records.bytes is not None
    return records.stamps, records.sizes, records.bytes


@step
def _slot(slots: Ints, row: int, name: int) -> int:
    """The slot with this name. Failing that, an unused one or the one that ended first, cleared."""
    spare = 0
    for slot in range(_SLOTS):
        if slots[row, slot, _NAME] == name:
            return slot
        if slots[row, slot, _NAME] == 0:
            spare = slot
            break
        if slots[row, slot, _END] < slots[row, spare, _END]:
            spare = slot
    slots[row, spare, _NAME], slots[row, spare, _PACKETS], slots[row, spare, _BYTES] = name, 0, 0
    return spare


@kernel
def _increases(
    rows: Ints, names: Ints, slots: Ints, starts: Ints, sizes: Ints, totals: Ints
) -> None:
    for at in range(len(rows)):
        if names[at] == 0:
            continue
        row, packets, length = rows[at], sizes[at, PACKETS], totals[at]
        slot, end = _slot(slots, row, names[at]), starts[at] + sizes[at, SPAN]
        before, ended = slots[row, slot, _PACKETS], slots[row, slot, _END]
        if packets < before and end < ended:  # an older record, out of order
            sizes[at, PACKETS] = 0
            continue
        if 0 < before <= packets:  # else it is the first, or the counter has restarted
            sizes[at, PACKETS] -= before
            totals[at] = max(length - slots[row, slot, _BYTES], 0)
            if 0 <= ended < end:
                starts[at], sizes[at, SPAN] = ended, end - ended
        slots[row, slot, _PACKETS], slots[row, slot, _BYTES] = packets, length
        slots[row, slot, _END] = end


@kernel
def _unreported(
    rows: Ints, names: Ints, slots: Ints, starts: Ints, sizes: Ints, totals: Ints
) -> None:
    for at in range(len(rows)):
        row, start, end = rows[at], starts[at], starts[at] + sizes[at, SPAN]
        own, overlaps = _slot(slots, row, names[at]), False
        for slot in range(_SLOTS):
            if slot != own and slots[row, slot, _NAME] != 0:
                first, last = slots[row, slot, _START], slots[row, slot, _END]
                overlaps |= start <= last + _SLACK and end >= first - _SLACK
        new = slots[row, own, _PACKETS] == 0
        slots[row, own, _START] = start if new else min(start, slots[row, own, _START])
        slots[row, own, _END] = end if new else max(end, slots[row, own, _END])
        slots[row, own, _PACKETS] += sizes[at, PACKETS]
        slots[row, own, _BYTES] += totals[at]
        if overlaps:
            sizes[at, PACKETS] = max(slots[row, own, _PACKETS] - slots[row, _SLOTS, _PACKETS], 0)
            totals[at] = max(slots[row, own, _BYTES] - slots[row, _SLOTS, _BYTES], 0)
        if sizes[at, PACKETS]:
            slots[row, _SLOTS, _PACKETS] += sizes[at, PACKETS]
            slots[row, _SLOTS, _BYTES] += totals[at]
