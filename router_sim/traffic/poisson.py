"""All synthetic flows as one Poisson process.

The sum of independent Poisson flows is Poisson, and each of its packets belongs to a flow with
a chance in proportion to that flow's rate. So a packet costs one exponential gap and two table
look-ups (source, then flow), however many flows there are. Ramps are drawn by thinning.
"""

from collections.abc import Sequence

import numpy as np

from router_sim.traffic.alias import alias_table, side
from router_sim.traffic.arrivals import NONE, Arrivals
from router_sim.traffic.lengths import Lengths
from router_sim.traffic.schedule import Piece
from whale_base.arrays import Floats, Ints, Words
from whale_base.draws import below, derive_seed, draw, unit
from whale_base.kernels import kernel

# Columns of the table of sources.
_START, _RATE, _SLOPE, _PEAK = range(4)
_BLOCK = 256


class PoissonTraffic:
    """Sources of Poisson flows. Flow i of source s has rate `weights[s][i]` times the source's.

    `rows[s]` holds the flows' rows in the router's key table. Sources start silent. The random
    stream is read by position, so the packets do not depend on how they are asked for.
    """

    def __init__(
        self,
        rows: Sequence[Ints],
        weights: Sequence[Floats],
        seed: int,
        lengths: Lengths | None = None,
    ) -> None:
        self._lengths = lengths
        self._rows, self._weights = rows, list(weights)
        self._offsets = np.cumsum([0, *map(len, rows)], dtype=np.uint64)
        self._flow_alias = np.concatenate(list(map(alias_table, weights, rows)))
        self._masses = np.array([own.sum() for own in weights])
        self._pieces = np.zeros((len(rows), 4))
        self._sent = [np.zeros(len(own)) for own in rows]
        self._gap_seed = np.uint64(derive_seed(seed, "gaps"))
        self._flow_seed = np.uint64(derive_seed(seed, "flows"))
        self._time, self._drawn = 0.0, 0  # the last arrival, and the number drawn
        self._restart(0.0)

    def set_rate(self, source: int, piece: Piece) -> None:
        """From `piece.start` on, let the source follow `piece`."""
        self._sent[source] = self._expected(source, piece.start)
        self._pieces[source] = piece.start, piece.rate, piece.slope, max(piece.peak, piece.rate)
        self._restart(piece.start)

    def set_weight(self, source: int, flow: int, weight: float, time: float) -> None:
        """From `time` on, give one flow another weight."""
        self.set_rate(source, self._piece(source).since(time))
        weights = self._weights[source]
        weights[flow] = weight
        self._masses[source] = weights.sum()
        own = slice(self._offsets[source], self._offsets[source + 1])
        self._flow_alias[own] = alias_table(weights, self._rows[source])
        self._restart(time)

    def expected_packets(self, time: float, flows: int) -> Floats:
        """The integral of each flow's rate up to `time`, by row of the key table."""
        sent = [self._expected(source, time) for source in range(len(self._rows))]
        return np.bincount(np.concatenate(self._rows), np.concatenate(sent), flows).astype(float)

    def take(self, until: float, limit: int) -> Arrivals:
        """See `Stream`."""
        while self._total > 0:
            times, rows, drawn = np.empty(limit), np.empty(limit, np.int64), self._drawn
            count = _draw_times(times, self._time, until, self._total, self._gap_seed, drawn)
            if count == 0:
                break
            self._time, self._drawn = times[count - 1], drawn + count
            tables = (self._pieces, self._source_alias, self._flow_alias, self._offsets)
            origins = np.empty(count if self._lengths else 0, np.int64)
            if kept := _draw_flows(times[:count], rows, origins, *tables, self._flow_seed, drawn):
                lengths = self._lengths.draw(origins[:kept]) if self._lengths else None
                return Arrivals(times[:kept], rows[:kept], lengths)
        return NONE

    def _piece(self, source: int) -> Piece:
        return Piece(*self._pieces[source].tolist())

    def _expected(self, source: int, time: float) -> Floats:
        piece = self._piece(source)
        area = (piece.rate + piece.at(time)) / 2 * (time - piece.start)
        return self._sent[source] + area * self._weights[source]

    def _restart(self, time: float) -> None:
        """Start the next gap afresh, as a memoryless process allows."""
        peaks = self._pieces[:, _PEAK] * self._masses
        self._total = float(peaks.sum())
        self._source_alias = alias_table(peaks, np.arange(len(peaks)))
        self._time = time
        self._drawn += 1


@kernel
def _draw_times(
    times: Floats, time: float, until: float, total: float, seed: np.uint64, drawn: int
) -> int:
    """Fill `times` with the arrivals after `time` and before `until`; return how many."""
    mean_gap = 1 / total
    for start in range(0, len(times), _BLOCK):
        block = times[start : start + _BLOCK]
        for packet in range(len(block)):
            block[packet] = unit(draw(seed, drawn + start + packet))
        for packet in range(len(block)):
            block[packet] = np.log(block[packet])
        for packet in range(len(block)):
            time -= block[packet] * mean_gap
            if not time < until:
                return start + packet
            block[packet] = time
    return len(times)


@kernel
def _draw_flows(
    times: Floats,
    rows: Ints,
    origins: Ints,
    pieces: Floats,
    source_alias: Words,
    flow_alias: Words,
    offsets: Words,
    seed: np.uint64,
    drawn: int,
) -> int:
    """Give each arrival a flow, or thin it out; move those kept to the front and count them.

    `origins`, unless it is empty, gets each one's source.
    Each arrival has three words of the stream. Drawing them in loops of their own vectorises.
    """
    sources, words = np.zeros(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    ramps, kept = pieces[:, _SLOPE].any(), 0
    for start in range(0, len(times), _BLOCK):
        block, position = rows[start : min(start + _BLOCK, len(times))], 3 * (drawn + start)
        if len(pieces) > 1:
            for packet in range(len(block)):
                words[packet] = draw(seed, position + 3 * packet)
            for packet in range(len(block)):
                cell = below(words[packet], np.uint64(len(pieces)))
                sources[packet] = source_alias[cell, side(words[packet], source_alias[cell, 0])]
        for packet in range(len(block)):
            words[packet] = draw(seed, position + 3 * packet + 2)
        for packet in range(len(block)):
            first, stop = offsets[sources[packet]], offsets[sources[packet] + np.uint64(1)]
            cell = first + below(words[packet], stop - first)
            block[packet] = flow_alias[cell, side(words[packet], flow_alias[cell, 0])]
        if not ramps:
            for packet in range(len(block) if len(origins) else 0):
                origins[start + packet] = sources[packet]
            kept += len(block)
            continue
        for packet in range(len(block)):
            source, time = sources[packet], times[start + packet]
            if pieces[source, _SLOPE] != 0:
                elapsed = time - pieces[source, _START]
                rate = pieces[source, _RATE] + pieces[source, _SLOPE] * elapsed
                if unit(draw(seed, position + 3 * packet + 1)) * pieces[source, _PEAK] >= rate:
                    continue
            times[kept], rows[kept] = time, block[packet]
            if len(origins):
                origins[kept] = source
            kept += 1
    return kept
