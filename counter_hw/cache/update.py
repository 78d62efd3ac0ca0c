"""The kernel that counts packets in a cache.

A block of packets is hashed, then placed, then tallied. Short loops let the processor overlap
one packet's work with the next one's, and naming never affects where a flow is placed.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from counter_hw.cache import layout
from counter_hw.cache.bucket import LANES, LIFE, place
from counter_hw.cache.layout import COUNT_BITS, MOST_BYTES, MOST_COUNT, ONE_IN, SURE_COUNT
from flow_data.keys import KEY_WORDS
from whale_base.arrays import Ints, Words
from whale_base.draws import below, draw, mix
from whale_base.kernels import inline, kernel

PACKETS, TOTAL_BYTES, EAGER_UNTIL = range(3)
"""A cache's registers."""

_BLOCK = 64
_Halves = NDArray[np.uint16]


def _no_report_from(count: int, named: int) -> int:
    """The least luck with which a single packet cannot make this entry report."""
    if count >= (MOST_COUNT if named else SURE_COUNT - 1):
        return 1 << 16
    return 0 if named else -(-(1 << 16) // (ONE_IN - count))


_NO_REPORT_FROM = np.array([_no_report_from(*divmod(low, 2)) for low in range(512)], np.int32)


@inline
def _hash(words: Words, row: np.uint64, seed: np.uint64) -> np.uint64:
    total = np.uint64(0)
    for word in range(KEY_WORDS):
        salted = words[row * np.uint64(KEY_WORDS) + np.uint64(word)] ^ draw(seed, word)
        total += (salted >> np.uint64(32)) * (salted & np.uint64(0xFFFFFFFF))
    return mix(total)


@kernel
def _place(
    fingerprints: _Halves, standings: _Halves, ways: int, hashes: Words, draws: Ints, places: Ints
) -> None:
    """Give each packet an entry. Its place is the entry's lane, doubled, plus 1 if it is new."""
    ages_from, gains_under, newcomers, found = np.empty((4, _BLOCK), np.uint16)
    for at in range(len(hashes)):
        chance = np.uint32(draws[at])
        places[at] = below(hashes[at], np.uint64(len(standings)))
        ages = 9 - trailing_zeros(np.uint32(chance | 1 << 8))
        ages_from[at] = min(ages * LIFE, 0xFFFF)
        halvings = trailing_zeros(np.uint32(chance >> 11 | 1 << 7))
        gains_under[at] = (layout.LOW_RANK + 2 + 2 * halvings) * LANES
        merit = trailing_zeros(np.uint32(chance >> 18 | 1 << 5))
        newcomers[at] = layout.NEW_LIFE * LIFE + merit * LANES
    for at in range(len(hashes)):
        bucket = np.uint64(places[at])
        if draws[at] & 2047 == 0:
            for way in range(LANES):
                standings[bucket, way] -= LANES * (standings[bucket, way] % LIFE > 0)
        found[at] = place(
            fingerprints,
            standings,
            bucket,
            ways,
            hashes[at],
            ages_from[at],
            gains_under[at],
            newcomers[at],
        )
    for at in range(len(hashes)):
        places[at] = 2 * (places[at] * LANES + found[at] % LANES) + (found[at] >= LANES)


@inline
def _report(reports: Ints, at: int, kind: int, slot: int, count: int, size: int) -> None:
    reports[at, layout.KIND], reports[at, layout.SLOT] = kind, slot
    reports[at, layout.COUNT], reports[at, layout.BYTES] = count, size
    for word in range(KEY_WORDS):
        reports[at, layout.KEY + word] = 0


@kernel
def update(
    fingerprints: _Halves,
    standings: _Halves,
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
            lane, new = places[at] >> 1, places[at] & 1
            old, luck = tallies[np.uint64(lane)], draws[at] >> 32 & 0xFFFF
            held = old & new - 1
            size = (held >> 1 + COUNT_BITS) + length
            usual = n == 1 and (lengths is None or size <= MOST_BYTES) and at >= eager_for
            if usual and old & new == 0 and luck >= _NO_REPORT_FROM[held & 511]:
                tallies[np.uint64(lane)] = held + (length << 1 + COUNT_BITS) + 2
                continue
            slot = lane // LANES * ways + lane % LANES
            if old & new:
                _report(
                    reports, made, layout.ENDED, slot, old >> 1 & MOST_COUNT, old >> 1 + COUNT_BITS
                )
                made += 1
            named, before = held & 1, held >> 1 & MOST_COUNT
            count = before + n
            sure = count > (MOST_COUNT if named else SURE_COUNT - 1) or size > MOST_BYTES
            sure |= at < eager_for and before < SURE_COUNT
            if sure or (not named and luck * (ONE_IN - before) >> 16 < n):
                _report(reports, made, layout.SURE if sure else layout.LUCKY, slot, count, size)
                row = start + at if rows is None else rows[start + at]
                for word in range(KEY_WORDS):
                    reports[made, layout.KEY + word] = words[row * KEY_WORDS + word]
                made, named = made + 1, 1
            tallies[lane] = (SURE_COUNT if sure else size << COUNT_BITS | count) << 1 | named
        start += block
    registers[PACKETS], registers[TOTAL_BYTES] = packets, total
    return start, made
