"""Rivals that are tables of buckets. They differ in when a new flow gets an entry, and whose.

An entry has a fingerprint, a narrow counter, and flags for having been named and having
overflowed. An overflowed counter ranks as a full one. `stays` says what is exported.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from whale_base.arrays import Ints
from whale_base.draws import draw, unit
from whale_base.kernels import inline, kernel
from whalewatch.evaluation.recording import Rows
from whalewatch.evaluation.rivals.stays import Stays, TableRun, report
from whalewatch.evaluation.rivals.task import (
    Attempt,
    Costs,
    Fingerprint,
    Task,
    Weights,
    record_bytes,
    whole_bytes,
)

OLDEST, SMALLEST, INHERIT, HOLD, VOTE, WAVE = range(6)
"""The rules of replacement."""

_FLAGS = 2
_LIGHT_BITS = 8
_WAY_BITS = 16


@dataclass(frozen=True)
class TableDesign:
    """A table: entries in a bucket, their fields, how often it is reset, and how it names stays."""

    ways: int
    fingerprint: Fingerprint
    bits: int
    polls: int
    rarity: float


@dataclass(frozen=True)
class Replacement:
    """A rule of replacement with its one `factor`, and the memory that it adds to a table."""

    kind: int
    factor: float = 0.0
    entry_bits: int = 0
    bucket_bits: int = 0
    sides: int = 0
    """Counters beside each bucket's entries, of `side_bits` bits and, in a wave, a sign."""
    side_bits: int = 0


def netflow(task: Task, evict: str, **table: Any) -> Iterator[Attempt]:
    """Every packet gets an entry, at the cost of the one idle for longest, or of the smallest.

    The order of a bucket's entries holds their ages, so those cost nothing.
    """
    rule = (
        Replacement(OLDEST, entry_bits=-1) if evict == "oldest" else Replacement(SMALLEST)
    )  # ages ignore overflow
    return _attempts(task, TableDesign(**table), rule)


def space_saving(task: Task, **table: Any) -> Iterator[Attempt]:
    """Metwally, Agrawal and El Abbadi: a new flow takes over the smallest count, and notes it."""
    design = TableDesign(**table)
    return _attempts(task, design, Replacement(INHERIT, entry_bits=task.counter_bits(design.bits)))


def sample_and_hold(task: Task, oversampling: float, **table: Any) -> Iterator[Attempt]:
    """Estan and Varghese: a sampled flow gets an entry, while there is room, and keeps it.

    `oversampling` is the samples expected between two resets, for each entry.
    """
    design = TableDesign(**table)
    entries = task.budget * 8 / _entry_bits(task, design, -1)
    rate = oversampling * entries * design.polls / max(task.total, 1)
    return _attempts(task, design, Replacement(HOLD, min(rate, 1.0), entry_bits=-1))


def elastic(task: Task, votes: float, light: float, **table: Any) -> Iterator[Attempt]:
    """Elastic Sketch (Yang and others): a bucket's misses vote against its smallest entry.

    It goes when they pass `votes` times its count. What no entry holds is added to a row of small
    counters, `light` for each entry, which a poll reads for the flows that came in by a vote.
    """
    design = TableDesign(**table)
    vote_bits = task.counter_bits(design.bits) + int(votes).bit_length()
    sides, side_bits = int(light * design.ways), task.counter_bits(_LIGHT_BITS)
    return _attempts(
        task, design, Replacement(VOTE, votes, int(sides > 0), vote_bits, sides, side_bits)
    )


def waving(task: Task, waves: float, **table: Any) -> Iterator[Attempt]:
    """WavingSketch (Li and others): misses add their signs to one of a bucket's counters.

    A flow takes over the smallest count when its counter, times its sign, has reached it. There
    are `waves` such counters for each entry, and at least one for each bucket.
    """
    design = TableDesign(**table)
    bits, sides = task.counter_bits(design.bits), max(int(waves * design.ways), 1)
    return _attempts(task, design, Replacement(WAVE, 0.0, bits, sides, sides, bits))


def _entry_bits(task: Task, design: TableDesign, more: int) -> int:
    fields = task.fingerprint_bits(design.fingerprint) + task.counter_bits(design.bits)
    return fields + _FLAGS + more


def shape(task: Task, design: TableDesign, rule: Replacement) -> tuple[int, int, int]:
    """Buckets, entries in each, and bytes. Buckets grow a little rather than leave SRAM idle."""
    entry = _entry_bits(task, design, rule.entry_bits)
    beside = rule.bucket_bits + rule.sides * rule.side_bits
    buckets = max(task.budget * 8 // (design.ways * entry + beside), 1)
    ways = max((task.budget * 8 // buckets - beside) // entry, 0)
    return buckets, ways, whole_bytes(buckets * (ways * entry + beside))


def _attempts(task: Task, design: TableDesign, rule: Replacement) -> Iterator[Attempt]:
    buckets, ways, _ = shape(task, design, rule)
    if ways:
        bits = task.counter_bits(design.bits)
        record = record_bytes(buckets * ways, bits + (rule.kind == VOTE) * rule.entry_bits * 8)
        yield from report(task, count(task, design, rule), bits, record, design.rarity)


class _Table(NamedTuple):
    """Four fields of each entry (buckets, ways), and each bucket's votes and side counters."""

    prints: Ints
    ranks: Ints
    stays: Ints
    inherited: Ints
    votes: Ints
    sides: Ints


def count(task: Task, design: TableDesign, rule: Replacement) -> TableRun:
    """Show all the packets to a table, emptying it at each poll."""
    buckets, ways, sram = shape(task, design, rule)
    flows = task.hashed(buckets, 1).ravel(), task.fingerprints(design.fingerprint)
    packets = task.recording.rows, task.weights
    most = task.packets
    stays = Stays(np.zeros(most, np.int32), np.zeros(most, np.int64), np.zeros(most, np.bool_))
    full, side_full = ((1 << bits) - 1 for bits in (task.counter_bits(design.bits), rule.side_bits))
    terms = rule.kind, float(rule.factor), full, side_full, task.seed_for("hold")
    opened, writes, polled, read = 0, 0, [], []
    for epoch in task.epochs(design.polls):
        entries = (np.full((buckets, ways), empty) for empty in (-1, 0, -1, 0))
        beside = (np.zeros(size, np.int64) for size in (buckets, (buckets, rule.sides)))
        table = _Table(*entries, *beside)
        opened, wrote = _update(
            table, stays, opened, *terms, *flows, *packets, epoch.start, epoch.stop
        )
        writes += wrote
        bucket, way = used = np.nonzero(table.stays >= 0)
        before = table.inherited[used].astype(np.float64)
        if rule.kind == VOTE:
            light = table.sides[bucket, table.prints[used] % rule.sides] if rule.sides else 0
            before = np.where(before > 0, light, 0.0)
        elif rule.kind == HOLD:
            before += max(1 / rule.factor - task.typical, 0)
        polled.append(table.stays[bucket, way])
        read.append(stays.amounts[polled[-1]] + before)
    stays = Stays(stays.of_packet, stays.amounts[:opened], stays.held[:opened])
    costs = Costs(sram, writes, 0, design.polls)
    return TableRun(stays, np.concatenate(polled), np.concatenate(read), costs)


@inline
def _add_beside(sides: Ints, bucket: int, own: int, amount: int, signed: bool, full: int) -> int:
    """Add to the side counter of fingerprint `own`, and return that counter as the flow sees it."""
    if sides.shape[1] == 0:
        return 0
    rest, side = divmod(np.uint32(own), np.uint32(sides.shape[1]))
    sign = 1 - 2 * np.int64(rest & signed)
    seen = min(sign * sides[bucket, side] + amount, full)
    sides[bucket, side] = sign * seen
    return int(seen)


@kernel
def _update(
    table: _Table,
    stays: Stays,
    opened: int,
    rule: int,
    factor: float,
    full: int,
    side_full: int,
    seed: np.uint64,
    buckets: Ints,
    fingerprints: Ints,
    rows: Rows,
    weights: Weights,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Count the packets from `start` to `stop`; return the stays so far, and the writes."""
    prints, ranks, held_stays, inherited, votes, sides = table
    of_packet, amounts, held = stays
    writes, ways, waves = 0, prints.shape[1], rule == WAVE
    for packet in range(start, stop):
        bucket, own, weight = buckets[rows[packet]], fingerprints[rows[packet]], weights[packet]
        way, weakest = -1, np.iinfo(np.int64).max
        for other in range(ways):  # no early exit, so that the compiler vectorises it
            way = max(way, other if prints[bucket, other] == own else -1)
            weakest = min(weakest, ranks[bucket, other] << _WAY_BITS | other)
        if way < 0:
            least, way = weakest >> _WAY_BITS, weakest & (1 << _WAY_BITS) - 1
            admitted, gone = True, held_stays[bucket, way]
            if rule == HOLD:
                admitted = gone < 0 and unit(draw(seed, packet)) < factor * weight
            elif rule == VOTE and gone >= 0:
                admitted = votes[bucket] + weight > factor * least
                votes[bucket] = 0 if admitted else votes[bucket] + weight
                loser, lost = (prints[bucket, way], amounts[gone]) if admitted else (own, weight)
                _add_beside(sides, bucket, loser, lost, False, side_full)
                writes += (not admitted) + (sides.shape[1] > 0)
            elif waves and gone >= 0:
                admitted = _add_beside(sides, bucket, own, weight, True, side_full) > min(
                    least, full - 1
                )
                if admitted and inherited[bucket, way] == 0:
                    _add_beside(sides, bucket, prints[bucket, way], least, True, side_full)
                writes += not admitted
            opened += 1
            if not admitted:
                of_packet[packet], amounts[opened - 1] = opened - 1, weight
                continue
            prints[bucket, way], held_stays[bucket, way] = own, opened - 1
            inherited[bucket, way] = 0 if rule in (OLDEST, SMALLEST) else least
            held[opened - 1] = True
        elif waves and inherited[bucket, way]:
            _add_beside(sides, bucket, own, weight, True, side_full)
        stay = of_packet[packet] = held_stays[bucket, way]
        amounts[stay] += weight
        counted = amounts[stay] + (0 if rule == VOTE else inherited[bucket, way])
        ranks[bucket, way] = packet + 1 if rule == OLDEST else min(counted, full)
        writes += 1
    return opened, writes
