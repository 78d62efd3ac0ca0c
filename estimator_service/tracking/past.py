"""A bounded past: recent windows as they came, older ones merged into ever longer blocks."""

from dataclasses import dataclass

import numpy as np

from counter_hw.mismatch import MismatchError
from counter_hw.window import Window
from flow_data.keys import Keys
from flow_data.table import KeyTable
from whale_base.arrays import Floats

MAX_BLOCKS = 48
MAX_WINDOWS = 512
MAX_SAMPLED_KEYS = 1 << 16
"""Distinct keys of each block, summed. The newest block is kept whatever it holds."""


@dataclass(frozen=True, eq=False)
class _Block:
    window: Window
    updates: int


class Past:
    """Consecutive windows of one device, oldest first."""

    def __init__(self) -> None:
        self._blocks: list[_Block] = []

    @property
    def windows(self) -> list[Window]:
        """One window for each block."""
        return [block.window for block in self._blocks]

    def continues(self, window: Window) -> bool:
        """Whether `window` comes after the last one, from a device that is set up the same."""
        if not self._blocks:
            return True
        last = self._blocks[-1].window
        try:
            last.require_addable(window)
        except MismatchError:
            return False
        return window.start >= last.end - 1e-6 * window.seconds

    def add(self, window: Window, boundaries: Floats) -> None:
        """Append a window. Merging spares `boundaries`, times when flows changed, if it can."""
        blocks = self._blocks
        blocks.append(_Block(window, 1))
        while len(blocks) > 1 and self._too_long():
            del blocks[0]
        if len(blocks) > MAX_BLOCKS:
            at = self._cheapest_merge(boundaries)
            older, newer = blocks[at : at + 2]
            merged = Window.join((older.window, newer.window))
            blocks[at : at + 2] = [_Block(merged, older.updates + newer.updates)]

    def samples_of(self, keys: Keys) -> Floats:
        """How often each of `keys` (k, 5) was sampled in each block, shape (k, blocks)."""
        counts = np.zeros((len(keys), len(self._blocks)))
        table = KeyTable()
        rows = table.rows(keys)
        for block, window in enumerate(self.windows):
            if window.samples is not None:
                found = table.find(window.samples.keys)
                counts[found[found >= 0], block] = window.samples.counts[found >= 0]
        return counts[rows]

    def _too_long(self) -> bool:
        keys = sum(len(w.samples.keys) for w in self.windows if w.samples is not None)
        return keys > MAX_SAMPLED_KEYS or sum(b.updates for b in self._blocks) > MAX_WINDOWS

    def _cheapest_merge(self, boundaries: Floats) -> int:
        """The first of the two neighbours that are shortest for their age."""
        starts = np.array([window.start for window in self.windows])
        ends = np.array([window.end for window in self.windows])
        cost = (ends[1:] - starts[:-1]) / (ends[-1] - starts[:-1])
        return int(np.argmin(cost * np.where(np.isin(starts[1:], boundaries), 4, 1)))
