"""Meters built on packet sampling: alone, and as the way into a table of exact counters."""

import math
from collections.abc import Iterator

import numpy as np

from whale_base.arrays import Floats, Ints, Mask
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.export import sample
from whalewatch.evaluation.rivals.heap import Heap, empty_heap, promote
from whalewatch.evaluation.rivals.task import (
    Attempt,
    Costs,
    Fingerprint,
    Task,
    Weights,
    record_bytes,
    whole_bytes,
)

WAYS = 8
"""Entries that a packet's fingerprint is compared with."""

_TRIES = 4
_NEARLY = 0.95


def sampling_alone(task: Task) -> Iterator[Attempt]:
    """Scale up each key's samples, as an sFlow collector does. It takes no SRAM."""
    taken = sample(task, task.export)
    ring = task.ring_bytes(taken.export_bytes, taken.packets)
    costs = Costs(0, 0, taken.export_bytes, 1, ring)
    yield Attempt("unbiased", task.by_flow(taken.packets, taken.amounts), costs)


def sampled_table(
    task: Task, halvings: int, bits: int, fingerprint: Fingerprint = "key"
) -> Iterator[Attempt]:
    """An exact table that the collector fills, at once, from key samples.

    It holds the flows with the most samples, whose weight halves `halvings` times in the course of
    the traffic. Sampling is as frequent as the export budget allows, which is found by trial.
    """
    bits = task.counter_bits(bits)
    entry_bits = task.fingerprint_bits(fingerprint) + bits
    if not (entries := task.budget * 8 // entry_bits):
        return
    places = task.hashed(-(-entries // WAYS), 1).ravel()
    _, aliases = np.unique(task.fingerprints(fingerprint) * 2**20 + places, return_inverse=True)
    rate, fitting = task.export / task.sample_size / max(task.total, 1), None
    for _ in range(_TRIES):
        rate = min(rate, 1.0)
        attempt = follow(task, aliases, entries, entry_bits, bits, halvings, rate)
        used = attempt.costs.export_bytes / task.export
        fitting = attempt if used <= 1 else fitting
        if _NEARLY <= used <= 1 or (used <= 1 and rate == 1):
            break
        rate *= (1 + _NEARLY) / 2 / max(used, 0.01) ** 1.2  # export grows less than the rate
    if fitting:
        yield fitting


def follow(
    task: Task, aliases: Ints, entries: int, entry_bits: int, bits: int, halvings: int, rate: float
) -> Attempt:
    """Sample `rate` of the packets or bytes. The table cannot tell flows of one alias apart.

    A flow's estimate is what was counted while it was held, and what its samples stand for while it
    was not. A held flow's sample, an eviction and an overflow each take only a short record.
    """
    rows, weights = task.recording.rows, task.weights
    sampled = np.flatnonzero(task.luck <= np.multiply(weights, rate, dtype=np.float32))
    worth = np.maximum(weights[sampled], 1 / rate)
    scores = worth * np.exp2(halvings * sampled / max(task.packets, 1))
    counted, missed = np.zeros(task.flows, np.int64), np.zeros(len(sampled), np.bool_)
    heap = empty_heap(task.flows, entries)
    admissions, hits = _follow(heap, counted, missed, aliases, rows, weights, sampled, scores)
    keyed = int(missed.sum())
    short = len(sampled) - keyed + int((counted >> bits).sum())
    exported = math.ceil(keyed * task.sample_size) + short * record_bytes(entries)
    exported += admissions * record_bytes(entries, bits)
    ring = task.ring_bytes(exported, sampled)
    costs = Costs(whole_bytes(entries * entry_bits), hits + admissions, exported, 1, ring)
    return Attempt("unbiased", counted + task.by_flow(sampled[missed], worth[missed]), costs)


@kernel
def _follow(
    heap: Heap,
    counted: Ints,
    missed: Mask,
    aliases: Ints,
    rows: Rows,
    weights: Weights,
    sampled: Ints,
    scores: Floats,
) -> tuple[int, int]:
    """Fill `counted` (n,) and `missed` (samples,); return the admissions and the packets held."""
    earned, holders = np.zeros(len(counted)), np.full(len(counted), -1)
    taken = admissions = hits = 0
    for packet, flow in enumerate(rows):
        holder = holders[aliases[flow]]
        if holder >= 0:
            counted[holder] += weights[packet]
            hits += 1
        if taken == len(sampled) or sampled[taken] != packet:
            continue
        missed[taken], flow = holder < 0, flow if holder < 0 else holder
        earned[flow] += scores[taken]
        taken += 1
        least = heap.flows[0]
        if holder < 0 and earned[flow] > heap.priorities[least]:
            if least < len(counted):
                holders[aliases[least]] = -1
            holders[aliases[flow]] = flow
            admissions += 1
        if holders[aliases[flow]] >= 0:
            promote(heap, flow, earned[flow])
    return admissions, hits
