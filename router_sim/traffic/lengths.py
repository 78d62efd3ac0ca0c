"""Packet lengths of synthetic sources, drawn apart from all else so that they move no packet."""

from collections.abc import Mapping, Sequence

import numpy as np

from router_sim.traffic.alias import alias_table, side
from whale_base.arrays import Ints, Words
from whale_base.draws import below, draw
from whale_base.kernels import kernel


class Lengths:
    """Draws from each source's mix, which gives every length in bytes a weight."""

    def __init__(self, mixes: Sequence[Mapping[int, float]], seed: int) -> None:
        tables = [
            alias_table(np.array([*mix.values()], np.float64), np.array([*mix], np.int64))
            for mix in mixes
        ]
        self._table = np.concatenate(tables)
        self._offsets = np.cumsum([0, *map(len, tables)], dtype=np.uint64)
        self._seed, self._drawn = np.uint64(seed), 0

    def draw(self, sources: Ints) -> Ints:
        """A length for each of the next packets, whose `sources` are given."""
        lengths = np.empty(len(sources), np.int64)
        _draw(lengths, sources, self._table, self._offsets, self._seed, self._drawn)
        self._drawn += len(sources)
        return lengths


@kernel
def _draw(
    lengths: Ints, sources: Ints, table: Words, offsets: Words, seed: np.uint64, drawn: int
) -> None:
    for packet in range(len(sources)):
        word, first = draw(seed, drawn + packet), offsets[sources[packet]]
        cell = first + below(word, offsets[sources[packet] + 1] - first)
        lengths[packet] = table[cell, side(word, table[cell, 0])]
