"""A growing table that numbers flow keys in order of first sight and counts them exactly."""

import numpy as np
from numpy.typing import NDArray

from flow_data.hashing import hash_key
from flow_data.keys import KEY_WORDS, Keys, as_keys
from whale_base.arrays import Ints
from whale_base.draws import GOLDEN
from whale_base.kernels import kernel

_Slots = NDArray[np.int32]
_BLOCK = 256


class KeyTable:
    """Distinct keys, each with a count and bytes. Memory grows with distinct keys only.

    It starts with `room` for so many keys.
    """

    def __init__(self, room: int = 255) -> None:
        self._size = 0
        self._keys: Keys = np.empty((0, KEY_WORDS), np.uint64)
        self._counts: Ints = np.empty(0, np.int64)
        self._bytes: Ints = np.empty(0, np.int64)
        self._grow(1 << room.bit_length())

    @classmethod
    def of(cls, keys: Keys) -> "KeyTable":
        """A table of `keys` in their order, each with a count of zero."""
        table = cls()
        table.rows(keys)
        return table

    def __len__(self) -> int:
        return self._size

    @property
    def keys(self) -> Keys:
        """The keys, shape (n, 5). A view, valid until the table next grows."""
        return self._keys[: self._size]

    @property
    def counts(self) -> Ints:
        """Each key's count, shape (n,). A view, valid until the table next grows."""
        return self._counts[: self._size]

    @property
    def bytes(self) -> Ints:
        """Each key's bytes, as far as any were added. A view, as `counts` is."""
        return self._bytes[: self._size]

    def rows(self, keys: Keys) -> Ints:
        """The row of each key; a new key gets the next row and a count of zero."""
        keys = as_keys(keys)
        rows = np.empty(len(keys), np.int64)
        done = 0
        while True:
            done, self._size = _look_up(keys, done, rows, self._keys, self._size, self._slots, True)
            if done == len(keys):
                return rows
            self._grow(2 * len(self._keys))

    def add(self, keys: Keys, counts: Ints | int = 1, bytes: Ints | None = None) -> Ints:
        """Count each key once, or `counts` times, with their `bytes`, and return the rows."""
        rows = self.rows(keys)
        if bytes is not None and isinstance(counts, int) and bytes.shape == rows.shape:
            _add_packets(rows, counts, bytes, self._counts, self._bytes)  # one pass is quicker
            return rows
        np.add.at(self._counts, rows, counts)
        if bytes is not None:
            np.add.at(self._bytes, rows, bytes)
        return rows

    def find(self, keys: Keys) -> Ints:
        """The row of each key, or -1 where the table lacks it."""
        keys = as_keys(keys)
        rows = np.empty(len(keys), np.int64)
        _look_up(keys, 0, rows, self._keys, self._size, self._slots, False)
        return rows

    def _grow(self, capacity: int) -> None:
        keys, counts, sizes = self.keys, self.counts, self.bytes
        self._keys = np.empty((capacity, KEY_WORDS), np.uint64)
        self._counts, self._bytes = np.zeros((2, capacity), np.int64)
        self._counts[: self._size], self._bytes[: self._size] = counts, sizes
        self._slots: _Slots = np.full(4 * capacity, -1, np.int32)
        _look_up(keys, 0, np.empty(self._size, np.int64), self._keys, 0, self._slots, True)


@kernel
def _add_packets(rows: Ints, each: int, lengths: Ints, counts: Ints, sizes: Ints) -> None:
    for at in range(len(rows)):
        row = np.uint64(rows[at])
        counts[row] += each
        sizes[row] += lengths[at]


@kernel
def _look_up(
    keys: Keys, start: int, rows: Ints, stored: Keys, size: int, slots: _Slots, insert: bool
) -> tuple[int, int]:
    """Fill `rows` from `start` until the table is full; return where it stopped and the size."""
    # Hashing in a loop of its own lets the processor overlap one key's work with the next's.
    # Unsigned indices are not tested for being negative.
    mask = np.uint64(len(slots) - 1)
    for block in range(start, len(keys), _BLOCK):
        stop = min(block + _BLOCK, len(keys))
        for place in range(block, stop):
            at = np.uint64(place)
            rows[at] = np.int64(hash_key(keys, at, GOLDEN) & mask)
        for place in range(block, stop):
            at = np.uint64(place)
            slot = np.uint64(rows[at])
            while slots[slot] >= 0:
                row, difference = np.uint64(slots[slot]), np.uint64(0)
                for word in range(KEY_WORDS):
                    difference |= stored[row, word] ^ keys[at, word]
                if difference == 0:
                    break
                slot = (slot + np.uint64(1)) & mask
            if insert and slots[slot] < 0:
                if size == len(stored):
                    return place, size
                for word in range(KEY_WORDS):
                    stored[size, word] = keys[at, word]
                slots[slot] = size
                size += 1
            rows[at] = slots[slot]
    return len(keys), size
