"""HeavyKeeper (Gong, Yang and others): fingerprinted counters that other flows wear down.

A packet increments those of its buckets that carry its fingerprint, and decrements each of the
others with probability base ** -count. It takes over a bucket that falls to zero.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.draws import draw, unit
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.heap import Heap, empty_heap, members, promote
from whalewatch.evaluation.rivals.task import Attempt, Task, whole_bytes

FINGERPRINT_BITS = 16
COUNTER_BITS = 16
DEPTHS = (1, 2, 3, 4, 6)
BASES = (1.02, 1.08, 1.3)

_HEAP_SHARES = (0.6, 0.85)  # of the budget, where it cannot hold all the flows asked for
_DECAYING = 2048  # no base above decays a larger count with a probability that a draw resolves


class _Buckets(NamedTuple):
    """Each bucket's fingerprint and count (cells,), and each flow's buckets and fingerprint."""

    owners: Ints
    counts: Ints
    columns: Ints
    fingerprints: Ints


def heavykeeper(task: Task) -> Iterator[Attempt]:
    """The published design, which keeps the largest flows' keys in a heap of its own."""
    sizes = sorted({min(task.top, task.entries(share=share)) for share in _HEAP_SHARES} - {0})
    for entries, depth, base in product(sizes, DEPTHS, BASES):
        yield from _attempt(task, entries, depth, base)


def heavykeeper_with_keys(task: Task) -> Iterator[Attempt]:
    """All the memory in buckets, queried for the keys in Whalewatch's list."""
    for depth, base in product(DEPTHS, BASES):
        yield from _attempt(task, 0, depth, base)


def _attempt(task: Task, entries: int, depth: int, base: float) -> Iterator[Attempt]:
    bits = FINGERPRINT_BITS + min(max(COUNTER_BITS, task.flow_bits), task.width)
    cells = (task.budget - task.table_bytes(entries)) * 8 // bits
    if cells < depth:
        return
    columns = task.hashed(cells, depth)
    fingerprints = task.hashed(1 << FINGERPRINT_BITS, 1, "fingerprints").ravel()
    owners, counts = np.full(cells, -1), np.zeros(cells, np.int64)
    heap = empty_heap(task.flows, entries)
    sizes = np.zeros(len(heap.slots), np.int64)
    buckets = _Buckets(owners, counts, columns, fingerprints)
    decay = base ** -np.arange(_DECAYING, dtype=np.float64)
    writes = _update(buckets, heap, sizes, task.recording.rows, decay, task.seed_for("decay"))
    settings = f"depth {depth}, base {base}"
    sram = task.table_bytes(entries) + whole_bytes(cells * bits)
    if entries:
        flows = members(heap)
        yield Attempt(f"{settings}, heap {entries}", flows, sizes[flows], sram, writes)
    else:
        own = columns[task.listed]
        found = (counts[own] * (owners[own] == fingerprints[task.listed, None])).max(axis=1)
        yield Attempt(settings, task.listed, found, sram, writes, task.list_bytes)


@kernel
def _update(
    buckets: _Buckets, heap: Heap, sizes: Ints, rows: Rows, decay: Floats, seed: np.uint64
) -> int:
    """Count the packets and return the writes. `sizes` are the counts of the heap's flows."""
    owners, counts, columns, fingerprints = buckets
    writes, depth, has_heap = 0, columns.shape[1], len(heap.flows) > 0
    for packet, flow in enumerate(rows):
        outside = has_heap and heap.slots[flow] < 0
        least = sizes[heap.flows[0]] if has_heap else 0
        found = 0
        for row in range(depth):
            bucket = columns[flow, row]
            count = counts[bucket]
            if owners[bucket] == fingerprints[flow]:
                # A flow outside the heap cannot own a count above the heap's least: that is
                # a fingerprint collision, and the paper's two optimisations ignore it.
                if not outside or count <= least:
                    counts[bucket] += 1
                    writes += 1
            elif count < len(decay) and unit(draw(seed, packet * depth + row)) < decay[count]:
                counts[bucket] = max(count - 1, 1)
                writes += 1
                if count <= 1:
                    owners[bucket] = fingerprints[flow]
            if owners[bucket] == fingerprints[flow]:
                found = max(found, counts[bucket])
        admitted = found == least + 1 or (least == 0 and found > 0)
        if has_heap and (admitted if outside else found > sizes[flow]):
            sizes[flow] = found
            promote(heap, flow, found + packet / len(rows))
            writes += 1
    return writes
