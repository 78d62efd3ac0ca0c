"""A bank of SRAM counters, in each of its three modes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from counter_hw.kind import CYCLE, packet_rows
from counter_hw.shared.spec import BankSpec
from counter_hw.shared.state import BankState
from counter_hw.wiring import FIRST, MULTIPLIERS, SIZE, stage_offset
from flow_data.hashing import hash_key
from flow_data.keys import Keys, as_keys
from whale_base.arrays import Floats, Ints, Words
from whale_base.draws import below, draw
from whale_base.errors import InputError
from whale_base.kernels import kernel

_CHUNK = 1 << 14  # packets whose hashes stay in the processor's second-level cache
_BLOCK = 1024  # and in its first


class Bank:
    """Counters that packets increment. `seed` drives the bank's own random choices.

    A sliced bank starts each cycle at a random counter, so that periodic flows and coarse
    timestamps cannot favour a counter. The counts depend only on the packets and their order,
    not on how they are cut into calls. Wirings other than "hashed" need the `declared` flows.
    """

    def __init__(
        self, spec: BankSpec, seed: int = 0, cycle: float = CYCLE, declared: Keys | None = None
    ) -> None:
        if not cycle > 0:
            raise InputError(f"cycle must be a positive number of seconds, not {cycle}")
        self.spec = spec
        self._seed = np.uint64(seed)
        self._cycle = float(cycle)
        self._packets = 0
        self._table = spec.wiring.table(declared) if spec.needs_table else None
        # Counting at 64 bits and narrowing when read gives what narrow counters would hold.
        self._counts = np.zeros(spec.wiring.counters, np.uint64)
        self._pending = np.zeros(0, np.uint64)  # scratch for each flow; zero between updates

    def update(self, keys: Keys, times: Floats | None = None, rows: Ints | None = None) -> None:
        """Count packets: one for each of `keys`, or for each of `keys[rows]`.

        A sliced bank also needs each packet's device time in seconds.
        """
        keys = as_keys(keys)
        rows = None if rows is None else packet_rows(keys, rows)
        packets = len(keys if rows is None else rows)
        times = _packet_times(times, packets) if self.spec.timed else np.empty(0)
        if self.spec.exact and self._table is None:
            self._count_fully(keys, rows)
            return
        # What the wiring needs to know of a key: its hash, or its row in the wiring's table.
        look_up = self.spec.wiring.hashes if self._table is None else self._table.rows
        known = look_up(keys) if rows is not None and len(keys) <= 4 * packets else None
        for start in range(0, packets, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            if rows is None:
                flows = look_up(keys[chunk])
            elif known is None:
                flows = look_up(keys.take(rows[chunk], 0))
            else:
                flows = known.take(rows[chunk], mode="clip")
            self._count(flows, times[chunk])
            self._packets += len(flows)

    def _count_fully(self, keys: Keys, rows: Ints | None) -> None:
        wiring = np.uint64(self.spec.wiring.seed), self.spec.wiring.stages
        if rows is None:
            _update_full(self._counts, keys, *wiring)
            return
        if len(self._pending) < len(keys):
            self._pending = np.zeros(2 * len(keys), np.uint64)
        _update_full_by_flow(self._counts, keys, rows, self._pending, np.empty_like(rows), *wiring)

    def _count(self, flows: Any, times: Floats) -> None:
        counts, mode, stages = self._counts, self.spec.mode, self.spec.wiring.stages
        if self._table is not None:
            choices = (mode == "scatter", self._seed, self._packets, times, self._cycle)
            _update_by_table(counts, self._table.wired, flows, *choices)
        elif mode == "scatter":
            _update_scatter(counts, flows, stages, self._seed, self._packets)
        else:
            _update_sliced(counts, flows, stages, self._seed, times, self._cycle)

    def read(self) -> BankState:
        """The counters as they stand. Reading resets nothing."""
        return BankState.narrowed(self.spec, self._counts, int(self._counts.sum()))


def _packet_times(times: Floats | None, packets: int) -> Floats:
    if times is None or np.shape(times) != (packets,):
        raise InputError("a sliced bank needs one time for each packet")
    times = np.ascontiguousarray(times, np.float64)
    # Read as integers, negative, infinite and undefined times all lie above the finite ones.
    if packets and times.view(np.uint64).max() >= np.float64(np.inf).view(np.uint64):
        raise InputError("packet times must be finite and not negative")
    return times


@kernel
def _update_full(counts: Words, keys: Keys, seed: np.uint64, stages: Words) -> None:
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
def _update_full_by_flow(
    counts: Words,
    keys: Keys,
    rows: Ints,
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
        pending[row] += np.uint64(1)
    for place in range(found):
        row = np.uint64(flows[place])
        hashed, packets, pending[row] = hash_key(keys, row, seed), pending[row], 0
        for stage in range(len(stages)):
            offset = stage_offset(hashed, stages[stage, MULTIPLIERS], stages[stage, SIZE])
            counts[stages[stage, FIRST] + offset] += packets


@kernel
def _update_scatter(
    counts: Words, hashes: Words, stages: Words, seed: np.uint64, seen: int
) -> None:
    picks = np.empty(len(hashes), np.uint32)
    for packet in range(len(hashes)):  # three short loops run faster than one long one
        picks[packet] = below(draw(seed, seen + packet), np.uint64(np.uint32(len(stages))))
    for packet in range(len(hashes)):
        stage = picks[packet]
        offset = stage_offset(hashes[packet], stages[stage, MULTIPLIERS], stages[stage, SIZE])
        picks[packet] = stages[stage, FIRST] + offset
    for counter in picks:
        counts[counter] += np.uint64(1)


@kernel
def _update_sliced(
    counts: Words, hashes: Words, stages: Words, seed: np.uint64, times: Floats, cycle: float
) -> None:
    counters = _open_counters(times, cycle, len(counts), seed)
    d, per_counter = len(stages), 1 / len(counts)
    own = np.empty(len(hashes), np.uint32)
    for packet in range(len(hashes)):  # the stage of each open counter, without a division
        own[packet] = np.int32(((np.int32(counters[packet]) + 1.0) * d - 0.5) * per_counter)
    for packet in range(len(hashes)):
        stage, counter = own[packet], counters[packet]
        offset = stage_offset(hashes[packet], stages[stage, MULTIPLIERS], stages[stage, SIZE])
        if stages[stage, FIRST] + offset == counter:
            counts[counter] += np.uint64(1)


@kernel
def _update_by_table(
    counts: Words,
    wired: Ints,
    flows: Ints,
    scatter: bool,
    seed: np.uint64,
    seen: int,
    times: Floats,
    cycle: float,
) -> None:
    """Any mode, with the wiring in a table. Only a sliced bank passes `times`."""
    counters = _open_counters(times, cycle, len(counts), seed)
    for packet in range(len(flows)):
        own, only = wired[flows[packet]], -1
        if scatter:
            only = own[below(draw(seed, seen + packet), np.uint64(len(own)))]
        elif len(times):
            only = counters[packet]
        for counter in own:
            if only < 0 or counter == only:
                counts[counter] += np.uint64(1)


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
