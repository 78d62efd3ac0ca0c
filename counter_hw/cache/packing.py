"""Reports and entries in the fewest bits, as `docs/protocol.md` specifies."""

import numpy as np
from numpy.typing import NDArray

from counter_hw.cache.layout import COUNT, ENDED, KEY, KIND, LUCKY, no_rows
from flow_data.keys import field_mask, shapes_of, well_formed, with_shapes
from whale_base.arrays import Ints, Mask
from whale_base.errors import InputError

MAX_ROWS = 1 << 20

_Bits = NDArray[np.uint8]
_ROW_BITS, _ORDER_BITS, _ALL_ZERO = 24, 6, 63
_POWERS = 1 << np.arange(63)
_PLACES = np.arange(63, -1, -1)
# Roughly the bits that each order of code (rows) takes for a number of each length (columns).
_COSTS = np.fromfunction(lambda k, length: k + 1 + np.maximum(2 * (length - k) - 1, 0), (60, 64))


def pack(rows: Ints) -> bytes:
    """Write rows, shape (n, 9), whose numbers are from 0 to just above 2**62."""
    keys = np.ascontiguousarray(rows[rows[:, KIND] != ENDED, KEY:]).view(np.uint64)
    shapes = shapes_of(keys)
    shapes[1:] ^= shapes[:-1].copy()
    columns = [bits for numbers in (*rows.T[:KEY], shapes) for bits in _column(numbers)]
    bits = np.concatenate([_binary(len(rows), _ROW_BITS), *columns])
    fields = keys.astype(">u8").view(np.uint8)[field_mask(keys)]
    return np.packbits(bits).tobytes() + fields.tobytes()


def unpack(data: bytes) -> Ints:
    """Read what `pack` wrote, or raise `InputError`."""
    count = int.from_bytes(data[: _ROW_BITS // 8])
    if count > min(MAX_ROWS, 8 * len(data)):
        raise InputError(f"it claims {count:,} rows; it is too short, or over {MAX_ROWS:,}")
    octets = np.frombuffer(data, np.uint8)
    reader, rows = _Reader(np.unpackbits(octets[: 8 + 80 * count])), no_rows(count)
    for column in range(KEY):
        rows[:, column] = reader.column(count)
    if rows[:, KIND].max(initial=0) > LUCKY or not rows[:, COUNT].all():
        raise InputError("a row is of an unknown kind, or counts no packet")
    keyed = rows[:, KIND] != ENDED
    shapes = np.bitwise_xor.accumulate(reader.column(int(keyed.sum())))
    keys = with_shapes(shapes)
    mask, fields = field_mask(keys), octets[-(-reader.at // 8) :]
    if np.count_nonzero(mask) != len(fields):
        raise InputError("its keys are too short or too long")
    whole = keys.astype(">u8")
    whole.view(np.uint8)[mask] = fields
    keys = whole.astype(np.uint64)
    if (shapes_of(keys) != shapes).any() or not well_formed(keys):
        raise InputError("a key sets bits that must be zero")
    rows[keyed, KEY:] = keys.view(np.int64)
    return rows


def _binary(number: int, width: int) -> _Bits:
    return (number >> _PLACES[-width:] & 1).astype(np.uint8)


def _low_bits(widths: Ints) -> Mask:
    """Of numbers in as few whole bytes as the widest needs, the last `widths` bits of each."""
    return _PLACES[56 - int(widths.max()) // 8 * 8 :] < widths[:, None]


def _column(numbers: Ints) -> list[_Bits]:
    """An exponential Golomb code: its order, every number's prefix, then every suffix."""
    if not numbers.any():
        return [_binary(_ALL_ZERO, _ORDER_BITS)]
    lengths = np.bincount(_POWERS.searchsorted(numbers, "right"), minlength=64)
    order = int((_COSTS @ lengths).argmin())
    shifted = numbers + (1 << order)
    widths = _POWERS.searchsorted(shifted, "right") - 1
    ends = (widths - order + 1).cumsum()
    prefixes = np.zeros(ends[-1], np.uint8)
    prefixes[ends - 1] = 1
    mask = _low_bits(widths)
    octets = shifted.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -mask.shape[1] // 8 :]
    return [_binary(order, _ORDER_BITS), prefixes, np.unpackbits(octets.ravel())[mask.ravel()]]


class _Reader:
    def __init__(self, bits: _Bits) -> None:
        self._bits, self.at = bits, _ROW_BITS

    def _take(self, count: int) -> _Bits:
        self.at += count
        if self.at > len(self._bits):
            raise InputError("it ends too soon")
        return self._bits[self.at - count : self.at]

    def column(self, count: int) -> Ints:
        order = int(self._take(_ORDER_BITS) @ _POWERS[_ORDER_BITS - 1 :: -1])
        if order == _ALL_ZERO or not count:
            return np.zeros(count, np.int64)
        ahead = self._bits[self.at : self.at + 63 * count].view(np.bool_)
        ends = np.flatnonzero(ahead)[:count]
        widths = np.diff(ends, prepend=-1) - 1 + order
        if len(ends) < count or widths.max() > 62:
            raise InputError("it ends too soon, or a number is too large")
        self._take(int(ends[-1]) + 1)
        mask = _low_bits(widths)
        bits = np.zeros(mask.shape, np.uint8)
        bits[mask] = self._take(int(widths.sum()))
        octets = np.zeros((count, 8), np.uint8)
        octets[:, -mask.shape[1] // 8 :] = np.packbits(bits).reshape(count, -1)
        numbers: Ints = octets.view(">i8").ravel() + (1 << widths) - (1 << order)
        return numbers
