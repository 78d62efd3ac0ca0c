"""Rows of hashed counters, queried at each poll for the keys in a list.

Count-Min is Cormode and Muthukrishnan's, conservative update is Estan and Varghese's, and Count
Sketch is Charikar, Chen and Farach-Colton's. The two linear sketches have narrow counters and
export each overflow. Conservative update compares its counters, so they must hold whole counts.
"""

from collections.abc import Callable, Iterator

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.export import affordable, key_list
from whalewatch.evaluation.rivals.task import (
    Attempt,
    Costs,
    Task,
    Weights,
    record_bytes,
    whole_bytes,
)

READ_SHARE = 0.9
"""The most of the export budget that reads may take from the keys."""


def count_min(task: Task, depth: int, bits: int, polls: int) -> Iterator[Attempt]:
    """Add to one counter in each row; report the least."""
    signs = np.ones((task.flows, depth), np.int64)
    return _linear(task, signs, bits, polls, signed=False)


def count_sketch(task: Task, depth: int, bits: int, polls: int) -> Iterator[Attempt]:
    """Add with a hashed sign to one counter in each row; report the median."""
    signs = task.hashed(2 * depth, depth, "signs") % 2 * 2 - 1
    return _linear(task, signs, bits, polls, signed=True)


def count_min_conservative(task: Task, depth: int, polls: int) -> Iterator[Attempt]:
    """Raise a flow's counters no further than its least must go."""
    polls = affordable(task, polls, task.budget, READ_SHARE)
    bits = task.flow_bits(polls)
    if (cells := task.budget * 8 // bits) < depth:
        return
    columns, counters = task.hashed(cells, depth), np.zeros((polls, cells), np.int64)
    writes = sum(
        _raise(own, columns, task.recording.rows[epoch], task.weights[epoch], (1 << bits) - 1)
        for own, epoch in zip(counters, task.epochs(polls), strict=True)
    )
    costs = Costs(whole_bytes(cells * bits), writes, 0, polls)
    yield from _read(task, costs, lambda poll, flows: counters[poll][columns[flows].T].min(axis=0))


def _linear(task: Task, signs: Ints, bits: int, polls: int, signed: bool) -> Iterator[Attempt]:
    bits, depth = task.counter_bits(bits), signs.shape[1]
    if (cells := task.budget * 8 // bits) < depth:
        return
    polls = affordable(task, polls, task.budget, READ_SHARE)
    columns, counters = task.hashed(cells, depth), np.zeros((polls, cells), np.int64)
    overflows = sum(
        _add(own, columns, signs, task.recording.rows[epoch], task.weights[epoch], bits - signed)
        for own, epoch in zip(counters, task.epochs(polls), strict=True)
    )

    def query(poll: int, flows: Ints) -> Floats:
        votes = (signs[flows] * counters[poll][columns[flows]]).T
        return np.asarray(np.median(votes, axis=0) if signed else votes.min(axis=0))

    carried = overflows * record_bytes(cells, signed)
    costs = Costs(whole_bytes(cells * bits), depth * task.packets, carried, polls)
    yield from _read(task, costs, query)


def _read(
    task: Task, costs: Costs, query: Callable[[int, Ints], Floats | Ints]
) -> Iterator[Attempt]:
    """Add the reads to `costs`, spend what is left on keys, and add up each poll's answers."""
    spent = costs.export_bytes + costs.polls * costs.sram_bytes
    if spent > task.export:
        return
    keys, amounts = key_list(task, task.export - spent), np.zeros(task.flows)
    for poll, epoch in enumerate(task.epochs(costs.polls)):
        flows = keys.during(epoch)
        amounts[flows] += query(poll, flows)
    ring = keys.ring_bytes + costs.export_bytes // len(task.recording.polled)
    exported = spent + keys.export_bytes
    yield Attempt(
        "", amounts.clip(0), Costs(costs.sram_bytes, costs.writes, exported, costs.polls, ring)
    )


@kernel
def _add(
    counters: Ints, columns: Ints, signs: Ints, rows: Rows, weights: Weights, bits: int
) -> int:
    """Add the packets to `counters`; return how often ones of `bits` bits would overflow."""
    narrow, overflows = np.zeros_like(counters), 0
    for packet, flow in enumerate(rows):
        for row in range(columns.shape[1]):
            cell = columns[flow, row]
            narrow[cell] += signs[flow, row] * weights[packet]
            carries = abs(narrow[cell]) >> bits
            if carries:
                carried = np.sign(narrow[cell]) * (carries << bits)
                narrow[cell] -= carried
                counters[cell] += carried
                overflows += carries
    for cell in range(len(counters)):
        counters[cell] += narrow[cell]
    return overflows


@kernel
def _raise(counters: Ints, columns: Ints, rows: Rows, weights: Weights, full: int) -> int:
    writes = 0
    for packet, flow in enumerate(rows):
        least = full
        for row in range(columns.shape[1]):
            least = min(least, counters[columns[flow, row]] + weights[packet])
        for row in range(columns.shape[1]):
            writes += counters[columns[flow, row]] < least
            counters[columns[flow, row]] = max(counters[columns[flow, row]], least)
    return writes
