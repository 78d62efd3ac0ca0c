"""The loops that count packets in shared counters.

A packet adds its length, or 1 where `lengths` is None. A loop that returns a number returns the
sum of the squares of what it added.
"""

import numpy as np
from numpy.typing import NDArray

from counter_hw.wiring import FIRST, MULTIPLIERS, SIZE, stage_offset
from flow_data.hashing import hash_key
from flow_data.keys import Keys
from whale_base.arrays import Floats, Ints, Words
from whale_base.draws import below, draw
from whale_base.kernels import inline, kernel

_BLOCK = 1024  # packets whose hashes stay in the processor's first-level cache


@kernel
def full(counts: Words, keys: Keys, seed: np.uint64, stages: Words) -> None:
    """Count packets a block at a time, and within a block a stage at a time.

    Increments keep a processor's store unit busy and hashing its multiplier, so the next block's
    keys are hashed between this block's increments, one after every eight.
    """
    offsets = np.empty(_BLOCK, np.uint32)
    hashes, following = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    size = 0
    for start in range(0, len(keys) + _BLOCK, _BLOCK):
        coming, hashed = keys[start : start + _BLOCK], 0
        for stage in range(len(stages)):
            multipliers, width = stages[stage, MULTIPLIERS], stages[stage, SIZE]
            for packet in range(size):  # a loop of its own, so that it is vectorised
                offsets[packet] = stage_offset(hashes[packet], multipliers, width)
            own, eights = counts[stages[stage, FIRST] :], min(size // 8, len(coming) - hashed)
            for eight in range(eights):
                at = np.uint64(hashed + eight)
                following[at] = hash_key(coming, at, seed)
                for step in range(8):
                    own[offsets[np.uint64(8 * eight + step)]] += np.uint64(1)
            hashed += eights
            for offset in offsets[8 * eights : size]:
                own[offset] += np.uint64(1)
        for packet in range(hashed, len(coming)):
            following[packet] = hash_key(coming, packet, seed)
        hashes, following, size = following, hashes, len(coming)


@kernel
def full_by_flow(
    counts: Words,
    keys: Keys,
    rows: Ints,
    lengths: Ints | None,
    pending: Words,
    flows: Ints,
    seed: np.uint64,
    stages: Words,
) -> None:
    """Count `keys[rows]`. Counters are linear, so a flow's packets can be added all at once."""
    found = 0
    for packet in range(len(rows)):
        row = np.uint64(rows[packet])
        flows[np.uint64(found)] = row  # overwritten next unless the flow is new: no branch
        found += pending[row] == 0
        pending[row] += np.uint64(1 if lengths is None else lengths[packet])
    for place in range(found):
        row = np.uint64(flows[place])
        hashed, amount, pending[row] = hash_key(keys, row, seed), pending[row], 0
        for stage in range(len(stages)):
            offset = stage_offset(hashed, stages[stage, MULTIPLIERS], stages[stage, SIZE])
            counts[stages[stage, FIRST] + offset] += amount


@kernel
def scatter(
    counts: Words, hashes: Words, lengths: Ints | None, stages: Words, seed: np.uint64, seen: int
) -> int:
    picks = np.empty(len(hashes), np.uint32)
    for packet in range(len(hashes)):  # three short loops run faster than one long one
        picks[packet] = below(draw(seed, seen + packet), np.uint64(np.uint32(len(stages))))
    for packet in range(len(hashes)):
        stage = picks[packet]
        offset = stage_offset(hashes[packet], stages[stage, MULTIPLIERS], stages[stage, SIZE])
        picks[packet] = stages[stage, FIRST] + offset
    squares = 0
    for packet in range(len(picks)):
        squares += _add(counts, picks[packet], 1 if lengths is None else lengths[packet])
    return squares


@kernel
def sliced(
    counts: Words,
    hashes: Words,
    lengths: Ints | None,
    stages: Words,
    seed: np.uint64,
    times: Floats,
    cycle: float,
) -> int:
    counters = _open_counters(times, cycle, len(counts), seed)
    d, per_counter = len(stages), 1 / len(counts)
    own, squares = np.empty(len(hashes), np.uint32), 0
    for packet in range(len(hashes)):  # the stage of each open counter, without a division
        own[packet] = np.int32(((np.int32(counters[packet]) + 1.0) * d - 0.5) * per_counter)
    for packet in range(len(hashes)):
        stage, counter = own[packet], counters[packet]
        offset = stage_offset(hashes[packet], stages[stage, MULTIPLIERS], stages[stage, SIZE])
        if stages[stage, FIRST] + offset == counter:
            squares += _add(counts, counter, 1 if lengths is None else lengths[packet])
    return squares


@kernel
def by_table(
    counts: Words,
    wired: Ints,
    flows: Ints,
    lengths: Ints | None,
    scatter: bool,
    seed: np.uint64,
    seen: int,
    times: Floats,
    cycle: float,
) -> int:
    """Any mode, with the wiring in a table. Only a sliced bank passes `times`."""
    counters = _open_counters(times, cycle, len(counts), seed)
    squares = 0
    for packet in range(len(flows)):
        own, only = wired[flows[packet]], -1
        if scatter:
            only = own[below(draw(seed, seen + packet), np.uint64(len(own)))]
        elif len(times):
            only = counters[packet]
        for counter in own:
            if only < 0 or counter == only:
                squares += _add(counts, counter, 1 if lengths is None else lengths[packet])
    return squares


@inline
def _add(counts: Words, counter: int, amount: int) -> int:
    counts[counter] += np.uint64(amount)
    return amount * amount


@kernel
def _open_counters(times: Floats, cycle: float, m: int, seed: np.uint64) -> NDArray[np.uint32]:
    """The counter whose slot is open at each time."""
    counters, cycles = np.empty(len(times), np.uint32), np.empty(len(times))
    for packet in range(len(times)):
        elapsed = times[packet] / cycle
        cycles[packet] = np.floor(elapsed)
        counters[packet] = min(np.int32((elapsed - cycles[packet]) * m), np.int32(m - 1))
    current, first = -1.0, 0
    for packet in range(len(times)):
        if cycles[packet] != current:
            current = cycles[packet]
            first = int(np.int64(below(draw(seed, int(current)), np.uint64(m))))
        counter = counters[packet] + first
        counters[packet] = counter - m if counter >= m else counter
    return counters
