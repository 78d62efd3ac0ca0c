"""Meters built on packet sampling: alone, and as the way into a table of exact counters."""

from collections.abc import Iterator

import numpy as np

from flow_data.keys import key_bytes
from whale_base.arrays import Floats, Ints
from whale_base.draws import draw, unit
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.heap import Heap, empty_heap, promote
from whalewatch.evaluation.rivals.task import Attempt, Task, whole_bytes

OVERSAMPLING = (0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 64)
"""Sample-and-hold's expected samples, as multiples of its table's entries."""
HALVINGS = (0, 2, 8, 32, 128, 512)
"""How often a sample's weight halves in the course of the traffic, for the sampled table."""


def sampling_alone(task: Task) -> Iterator[Attempt]:
    """Scale up each key's samples, as an sFlow collector does. It takes no SRAM."""
    flows, samples = np.unique(task.recording.rows[task.sampled], return_counts=True)
    packets = samples * task.one_in
    yield Attempt(f"1 in {task.one_in}", flows.astype(np.int64), packets, 0, 0, task.sample_bytes)


def sample_and_hold(task: Task) -> Iterator[Attempt]:
    """Estan and Varghese: a sampled flow gets an entry, while there is room, and keeps it.

    The estimate is the count, with or without the mean of the packets missed before the sample.
    """
    if not (entries := task.entries()):
        return
    chances = {min(factor * entries / max(task.packets, 1), 1.0) for factor in OVERSAMPLING}
    # With room for every flow, the best chance is 1 however many packets there are.
    for chance in sorted(chances | {1.0}):
        counts = np.zeros(task.flows, np.int64)
        _hold(counts, task.recording.rows, entries, chance, task.seed_for("hold"))
        flows = np.flatnonzero(counts)
        costs = task.table_bytes(entries), int(counts.sum())
        settings = f"1 in {1 / chance:.4g}"
        yield Attempt(settings, flows, counts[flows], *costs)
        yield Attempt(f"{settings}, corrected", flows, counts[flows] + 1 / chance - 1, *costs)


def sampled_table(task: Task) -> Iterator[Attempt]:
    """An exact table that the collector fills, at once, from Whalewatch's key samples.

    The table holds the flows with the most samples, recent ones weighing more. An evicted entry
    is exported. A flow's estimate is its packets counted while held, plus N for each sample taken
    while it was not, which is unbiased.
    """
    if not (entries := task.entries()):
        return
    for halvings in HALVINGS:
        weights = np.exp2(halvings * task.sampled / max(task.packets, 1))
        heap = empty_heap(task.flows, entries)
        held, missed, admissions = tallies = np.zeros((3, task.flows), np.int64)
        _follow_samples(heap, tallies, task.recording.rows, task.sampled, weights)
        evictions = admissions - (heap.slots[: task.flows] >= 0)
        evicted = key_bytes(task.recording.keys, evictions)
        evicted += whole_bytes(int(evictions.sum()) * task.width)
        flows = np.flatnonzero(missed)
        yield Attempt(
            f"half-life 1/{halvings} of the traffic" if halvings else "no ageing",
            flows,
            held[flows] + missed[flows] * task.one_in,
            task.table_bytes(entries),
            int(held.sum() + admissions.sum()),
            task.sample_bytes + evicted,
        )


@kernel
def _hold(counts: Ints, rows: Rows, entries: int, chance: float, seed: np.uint64) -> None:
    for packet, flow in enumerate(rows):
        if counts[flow]:
            counts[flow] += 1
        elif entries and unit(draw(seed, packet)) < chance:
            counts[flow] = 1
            entries -= 1


@kernel
def _follow_samples(heap: Heap, tallies: Ints, rows: Rows, sampled: Ints, weights: Floats) -> None:
    """Fill `tallies` (3, n): packets counted while held, samples while not, and admissions."""
    scores = np.zeros(tallies.shape[1])
    sample = 0
    for packet, flow in enumerate(rows):
        held = heap.slots[flow] >= 0
        tallies[0, flow] += held
        if sample == len(sampled) or sampled[sample] != packet:
            continue
        scores[flow] += weights[sample]
        sample += 1
        tallies[1, flow] += not held
        if held or scores[flow] > heap.priorities[heap.flows[0]]:
            tallies[2, flow] += not held
            promote(heap, flow, scores[flow])
