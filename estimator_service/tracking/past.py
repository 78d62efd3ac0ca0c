"""A bounded past: recent windows as they came, older ones merged into ever longer blocks."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from counter_hw.window import Window
from estimator_service.store.joining import join
from flow_data.keys import Keys
from flow_data.table import KeyTable
from flow_data.units import Unit
from whale_base.arrays import Floats

MAX_BLOCKS = 48
MAX_WINDOWS = 512
MAX_SAMPLED_KEYS = 1 << 16
"""Distinct keys of each block but the newest, summed."""


class Timed(Protocol):
    """Something known of a stretch of time."""

    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def seconds(self) -> float: ...


_Block = TypeVar("_Block", bound=Timed)


class Past(Generic[_Block]):
    """What is known of consecutive windows, oldest first. `merge` adds neighbouring blocks."""

    def __init__(self, merge: Callable[[Sequence[_Block]], _Block]) -> None:
        self.blocks: list[_Block] = []
        self._merge = merge
        self._windows: list[int] = []

    def add(self, block: _Block, boundaries: Floats) -> None:
        """Append a window. Merging spares `boundaries`, times when flows changed, if it can."""
        blocks, windows = self.blocks, self._windows
        blocks.append(block)
        windows.append(1)
        while len(blocks) > 1 and sum(windows) > MAX_WINDOWS:
            del blocks[0], windows[0]
        if len(blocks) > MAX_BLOCKS:
            at = self._cheapest_merge(boundaries)
            pair = slice(at, at + 2)
            blocks[pair], windows[pair] = [self._merge(blocks[pair])], [sum(windows[pair])]

    def _cheapest_merge(self, boundaries: Floats) -> int:
        """The first of the two neighbours that are shortest for their age."""
        starts = np.array([block.start for block in self.blocks])
        ends = np.array([block.end for block in self.blocks])
        cost = (ends[1:] - starts[:-1]) / (ends[-1] - starts[:-1])
        return int(np.argmin(cost * np.where(np.isin(starts[1:], boundaries), 4, 1)))


def thin(windows: list[Window]) -> None:
    """Drop samples at random from the fullest of the older windows, until few enough are left."""
    sizes = [len(window.samples.keys) if window.samples else 0 for window in windows[:-1]]
    while sum(sizes) > MAX_SAMPLED_KEYS:
        at = int(np.argmax(sizes))
        windows[at] = join([windows[at]], sizes[at] * 3 // 4)
        samples = windows[at].samples
        sizes[at] = len(samples.keys) if samples else 0


def samples_of(windows: Sequence[Window], keys: Keys, unit: Unit) -> Floats:
    """How much of each of `keys` (k, 5) was sampled in each window, shape (k, windows)."""
    amounts = np.zeros((len(keys), len(windows)))
    table = KeyTable()
    rows = table.rows(keys)
    for block, window in enumerate(windows):
        if window.samples is not None:
            found = table.find(window.samples.keys)
            amounts[found[found >= 0], block] = window.samples.amounts(unit)[found >= 0]
    return amounts[rows]
