"""HeavyKeeper (Gong, Yang and others): fingerprinted counters that other flows wear down.

A packet adds its weight to those of its buckets that carry its fingerprint. It takes its weight
from each of the others with chance base ** -count, the count being in mean packets, and takes
over a bucket that this empties.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.draws import draw, unit
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.export import affordable, sample
from whalewatch.evaluation.rivals.heap import Heap, empty_heap, members, promote
from whalewatch.evaluation.rivals.sketches import READ_SHARE
from whalewatch.evaluation.rivals.task import (
    Attempt,
    Costs,
    Task,
    Weights,
    record_bytes,
    whole_bytes,
)

_DECAYING = 2048  # no base from 1.02 decays a larger count with a chance that a draw resolves


class _Buckets(NamedTuple):
    """Each bucket's fingerprint and count (cells,), and each flow's buckets and fingerprint."""

    owners: Ints
    counts: Ints
    columns: Ints
    fingerprints: Ints


class _Keeper:
    """The buckets in `sram` bytes, with counters of `bits` bits and `flags` more."""

    def __init__(
        self,
        task: Task,
        sram: int,
        depth: int,
        base: float,
        fingerprint: int,
        bits: int,
        flags: int,
    ) -> None:
        self.task, self.cells = task, max(sram * 8 // (fingerprint + bits + flags), 0)
        self.sram_bytes = whole_bytes(self.cells * (fingerprint + bits + flags))
        self.fits, self.writes = self.cells >= depth, 0
        self.columns = task.hashed(max(self.cells, depth), depth)
        self.fingerprints = task.fingerprints(fingerprint)
        self.found = np.zeros(task.packets, np.int32)
        """After each packet, its flow's count."""
        self._decay = base ** -np.minimum(np.arange(_DECAYING), (1 << bits) / task.typical)

    def count(self, epoch: slice, heap: Heap, sizes: Ints) -> _Buckets:
        """Empty buckets after the packets of an epoch."""
        task = self.task
        owners, counts = np.full(self.cells, -1), np.zeros(self.cells, np.int64)
        buckets = _Buckets(owners, counts, self.columns, self.fingerprints)
        packets = task.recording.rows, task.weights, self.found, epoch.start, epoch.stop
        terms = self._decay, 1 / task.typical, task.seed_for("decay")
        self.writes += _update(buckets, heap, sizes, *packets, *terms)
        return buckets


def heavykeeper(
    task: Task, depth: int, base: float, fingerprint: int, heap_share: float, polls: int
) -> Iterator[Attempt]:
    """The published design, which keeps the largest flows' keys in a heap. Only that is read."""
    polls = affordable(task, polls, max(int(heap_share * task.budget), 1))
    bits = task.flow_bits(polls)
    entry_bits = task.fingerprint_bits("key") + bits
    entries = int(heap_share * task.budget * 8 / entry_bits)
    heap_bytes = whole_bytes(entries * entry_bits)
    keeper = _Keeper(task, task.budget - heap_bytes, depth, base, fingerprint, bits, 0)
    if not (entries and keeper.fits):
        return
    amounts = np.zeros(task.flows)
    for epoch in task.epochs(polls):
        heap, sizes = empty_heap(task.flows, entries), np.zeros(task.flows + entries, np.int64)
        keeper.count(epoch, heap, sizes)
        flows = members(heap)
        amounts[flows] += sizes[flows]
    sram = heap_bytes + keeper.sram_bytes
    yield Attempt("", amounts, Costs(sram, keeper.writes, polls * heap_bytes, polls))


def heavykeeper_with_keys(
    task: Task,
    depth: int,
    base: float,
    fingerprint: int,
    bits: int,
    threshold: int,
    polls: int,
    sampled_below: int = 0,
) -> Iterator[Attempt]:
    """No heap: keys are exported when a count reaches `threshold` mean packets, as are overflows.

    The rest of the budget samples the packets that leave their flow's count under `sampled_below`.
    """
    bits, polls = task.counter_bits(bits), affordable(task, polls, task.budget, READ_SHARE)
    keeper = _Keeper(task, task.budget, depth, base, fingerprint, bits, 1)
    if not keeper.fits:
        return
    reads = [keeper.count(e, empty_heap(0, 0), np.zeros(0, np.int64)) for e in task.epochs(polls)]
    level, low = (
        min((n - 1) * task.typical + 1, 1 << min(bits, 30)) for n in (threshold, sampled_below)
    )
    named_at = np.flatnonzero((keeper.found >= level) & (keeper.found - task.weights < level))
    overflows = sum(int((read.counts >> bits).sum()) for read in reads)
    streamed = int(len(named_at) * task.key_size) + overflows * record_bytes(keeper.cells)
    if (left := task.export - streamed - polls * keeper.sram_bytes) < 0:
        return
    counted, sampled = np.zeros((2, task.flows))
    if sampled_below:
        taken = sample(task, left, keeper.found < low)
        sampled = task.by_flow(taken.packets, taken.amounts)
        named_at, streamed = np.append(named_at, taken.packets), streamed + taken.export_bytes
    flows = np.flatnonzero(np.bincount(task.recording.rows[named_at]))
    own, prints = keeper.columns[flows].T.copy(), keeper.fingerprints[flows]
    both = sampled.copy()
    for read in reads:
        found = (read.counts[own] * (read.owners[own] == prints)).max(axis=0)
        counted[flows] += found
        both[flows] += (found - (low - 1)).clip(0)
    exported, ring = streamed + polls * keeper.sram_bytes, task.ring_bytes(streamed, named_at)
    costs = Costs(keeper.sram_bytes, keeper.writes, exported, polls, ring)
    yield Attempt("as counted", counted, costs)
    if sampled_below:
        yield Attempt("plus the samples", both, costs)
        yield Attempt("or the samples if larger", np.maximum(counted, sampled), costs)


@kernel
def _update(
    buckets: _Buckets,
    heap: Heap,
    sizes: Ints,
    rows: Rows,
    weights: Weights,
    after: Rows,
    start: int,
    stop: int,
    decay: Floats,
    scale: float,
    seed: np.uint64,
) -> int:
    """Count the packets and return the writes. `sizes` are the counts of the heap's flows."""
    owners, counts, columns, fingerprints = buckets
    writes, depth, has_heap = 0, columns.shape[1], len(heap.flows) > 0
    for packet in range(start, stop):
        flow, weight = rows[packet], weights[packet]
        outside = has_heap and heap.slots[flow] < 0
        least = sizes[heap.flows[0]] if has_heap else 0
        found = 0
        for row in range(depth):
            bucket = columns[flow, row]
            count = counts[bucket]
            chance = decay[min(int(count * scale), len(decay) - 1)]
            if owners[bucket] == fingerprints[flow]:
                # A flow outside the heap cannot own a count above the heap's least: that is
                # a fingerprint collision, and the paper's two optimisations ignore it.
                if not outside or count <= least:
                    counts[bucket] += weight
                    writes += 1
                found = max(found, counts[bucket])
            elif unit(draw(seed, packet * depth + row)) < chance:
                writes += 1
                counts[bucket] -= weight
                if count <= weight:
                    owners[bucket], counts[bucket] = fingerprints[flow], weight
                    found = max(found, weight)
        after[packet] = min(found, 2**31 - 1)
        admitted = least < found <= least + weight or (least == 0 and found > 0)
        if has_heap and (admitted if outside else found > sizes[flow]):
            sizes[flow] = found
            promote(heap, flow, found + packet / len(rows))
            writes += 1
    return writes
