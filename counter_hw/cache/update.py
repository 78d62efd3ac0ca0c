"""The kernel that counts packets in a cache.

A block of packets is hashed, then placed, then tallied. Short loops let the processor overlap
one packet's work with the next one's, and naming never affects where a flow is placed.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from counter_hw.cache import layout
from counter_hw.cache.layout import (
    COUNT_BITS,
    MERIT_SHIFT,
    MOST_BYTES,
    MOST_COUNT,
    MOST_LIFE,
    MOST_MERIT,
    NAMED,
    SURE_COUNT,
)
from counter_hw.cache.vectors import LANES, age, put, search
from flow_data.keys import KEY_WORDS
from whale_base.arrays import Ints, Words
from whale_base.draws import below, draw, mix
from whale_base.kernels import inline, kernel

PACKETS, TOTAL_BYTES, EAGER_UNTIL = range(3)
"""A cache's registers."""

_BLOCK = 256


def _after_hit(standing: int, zeros: int) -> int:
    """An entry's standing after a packet of its own, whose draw has `zeros` zeros from bit 11."""
    merit, life = standing >> MERIT_SHIFT, standing & MOST_LIFE
    excess = merit + 2 * life - 12
    gain = 0 if life == MOST_LIFE else 2 if excess < 0 else int(zeros >= excess // 2)
    return min(merit + gain, MOST_MERIT) << MERIT_SHIFT | MOST_LIFE


_AFTER_HIT = np.array([[_after_hit(s, z) for s in range(NAMED)] for z in range(8)], np.uint8)


@inline
def _hash(words: Words, row: np.uint64, seed: np.uint64) -> np.uint64:
    total = np.uint64(0)
    for word in range(KEY_WORDS):
        salted = words[row * np.uint64(KEY_WORDS) + np.uint64(word)] ^ draw(seed, word)
        total += (salted >> np.uint64(32)) * (salted & np.uint64(0xFFFFFFFF))
    return mix(total)


@kernel
def _place(
    fingerprints: NDArray[np.uint16],
    standings: NDArray[np.uint8],
    ways: int,
    hashes: Words,
    draws: Ints,
    places: Ints,
) -> None:
    """Give each packet an entry. Its place is the entry's lane, doubled, plus 1 if it is new."""
    for at in range(len(hashes)):
        bucket, chance = below(hashes[at], np.uint64(len(standings))), draws[at]
        age(bucket, standings, 8 - trailing_zeros(chance | 1 << 8))
        if chance & 2047 == 0:
            for each in range(ways):
                standings[bucket, each] -= (standings[bucket, each] > MOST_LIFE) << MERIT_SHIFT
        found = search(bucket, fingerprints, standings, ways, hashes[at])
        way, hit = np.uint64(found & LANES - 1), found - LANES >> 63  # all ones, or zero
        kept = _AFTER_HIT[np.uint64(trailing_zeros(chance >> 11 | 1 << 7)), standings[bucket, way]]
        new = trailing_zeros(chance >> 18 | 1 << 5) << MERIT_SHIFT | layout.NEW_LIFE
        put(bucket, fingerprints, way, hashes[at])
        put(bucket, standings, way, new ^ (new ^ kept) & hit)
        places[at] = 2 * (np.int64(bucket) * LANES + np.int64(way)) + 1 + hit


@inline
def _report(reports: Ints, at: int, kind: int, slot: int, count: int, size: int) -> None:
    reports[at, layout.KIND], reports[at, layout.SLOT] = kind, slot
    reports[at, layout.COUNT], reports[at, layout.BYTES] = count, size
    for word in range(KEY_WORDS):
        reports[at, layout.KEY + word] = 0


@kernel
def update(
    fingerprints: NDArray[np.uint16],
    standings: NDArray[np.uint8],
    tallies: Ints,
    registers: Ints,
    ways: int,
    seed: np.uint64,
    index: int,
    words: Words,
    rows: Ints | None,
    lengths: Ints | None,
    segments: Ints | None,
    start: int,
    stop: int,
    reports: Ints,
) -> tuple[int, int]:
    """Count packets until `reports` may fill; return the next packet and the reports made.

    `words` are those of the keys. Each of `tallies` is doubled, plus 1 if its entry is named.
    """
    hashes = np.empty(_BLOCK, np.uint64)
    draws, places = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    stream, made = draw(seed, KEY_WORDS + index), 0
    packets, total = registers[PACKETS], registers[TOTAL_BYTES]
    while start < stop and made + 2 * _BLOCK <= len(reports):
        block, eager_for = min(_BLOCK, stop - start), 0
        for at in range(block):
            packet = np.uint64(start + at)
            hashes[at] = _hash(words, packet if rows is None else np.uint64(rows[packet]), seed)
        for at in range(block):
            draws[at] = draw(stream, packets)
            eager_for += packets < registers[EAGER_UNTIL]
            packets += 1 if segments is None else segments[np.uint64(start + at)]
        _place(fingerprints, standings, ways, hashes[:block], draws, places)
        for at in range(block):
            n = 1 if segments is None else segments[np.uint64(start + at)]
            length = 0 if lengths is None else lengths[np.uint64(start + at)]
            total += length
            lane, new = np.uint64(places[at] >> 1), places[at] & 1
            old = tallies[lane]
            held = old & new - 1
            named, before = held & 1, held >> 1 & MOST_COUNT
            count, size = before + n, (held >> 1 + COUNT_BITS) + length
            sure = (count > (MOST_COUNT if named else SURE_COUNT - 1)) | (size > MOST_BYTES)
            sure |= (at < eager_for) & (before < SURE_COUNT)
            lucky = ((draws[at] >> 32 & 0xFFFF) * (layout.ONE_IN - before) >> 16 < n) > named
            if old & new | sure | lucky:
                slot = (places[at] >> 1) // LANES * ways + (places[at] >> 1) % LANES
                if old & new:
                    ended = old >> 1 & MOST_COUNT, old >> 1 + COUNT_BITS
                    _report(reports, made, layout.ENDED, slot, ended[0], ended[1])
                    made += 1
                if sure | lucky:
                    _report(reports, made, layout.SURE if sure else layout.LUCKY, slot, count, size)
                    row = start + at if rows is None else rows[start + at]
                    for word in range(KEY_WORDS):
                        reports[made, layout.KEY + word] = words[row * KEY_WORDS + word]
                    made, named = made + 1, 1
                if sure:
                    count, size = SURE_COUNT, 0
            tallies[lane] = (size << COUNT_BITS | count) << 1 | named
        start += block
    registers[PACKETS], registers[TOTAL_BYTES] = packets, total
    return start, made
