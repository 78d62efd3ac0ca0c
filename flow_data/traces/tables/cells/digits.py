"""Kernels for the plainest spellings of numbers and addresses, over the bytes of a text column.

Cell i is `data[offsets[i]:offsets[i + 1]]`. What they mark `OTHER` is left to `values`.
"""

import numpy as np
from numpy.typing import NDArray

from flow_data.traces.octets import Bytes, byte, step
from whale_base.arrays import Ints
from whale_base.kernels import kernel

Offsets = NDArray[np.int32]
BLANK, OTHER = -1, -2
_SPACE, _DASH, _DOT, _ZERO, _COLON, _A = (ord(character) for character in " -.0:a")


@step
def _trimmed(offsets: Offsets, data: Bytes, row: int) -> tuple[int, int]:
    """A cell without its padding. A lone dash is an empty cell."""
    at, end = int(np.int64(offsets[row])), int(np.int64(offsets[row + 1]))
    while at < end and byte(data, at) == _SPACE:
        at += 1
    while at < end and byte(data, end - 1) == _SPACE:
        end -= 1
    return at, (at if end == at + 1 and byte(data, at) == _DASH else end)


@step
def _digits(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number that starts at `at`, and where it stops, which is before it could overflow."""
    value = 0
    while at < end and 0 <= byte(data, at) - _ZERO <= 9 and value < 9 * 10**17:
        value, at = 10 * value + byte(data, at) - _ZERO, at + 1
    return value, at


@kernel
def decimals(offsets: Offsets, data: Bytes, whole: Ints, billionths: Ints, places: Ints) -> None:
    """Split numbers such as 12.5 into their whole part and their fraction, of `places` digits."""
    for row in range(len(whole)):
        start, end = _trimmed(offsets, data, row)
        value, at = _digits(data, start, end)
        fraction = count = 0
        if start < at < end and byte(data, at) == _DOT:
            fraction, stop = _digits(data, at + 1, min(end, at + 10))
            count = stop - at - 1
            fraction *= 10 ** (9 - count)
            at = _digits(data, stop, end)[1] if count else at
        whole[row] = BLANK if start == end else value if at == end else OTHER
        billionths[row], places[row] = fraction, count


@kernel
def addresses(offsets: Offsets, data: Bytes, found: Ints) -> None:
    """Fill the rows of `found` (3, n): each address's version, high word and low word."""
    for row in range(found.shape[1]):
        at, end = _trimmed(offsets, data, row)
        version, high, low = 4, 0, _ipv4(data, at, end)
        if low < 0:
            version, high, low = _ipv6(data, at, end)
        found[0, row], found[1, row], found[2, row] = BLANK if at == end else version, high, low


@step
def _ipv4(data: Bytes, at: int, end: int) -> int:
    """The address, or -1."""
    address = 0
    for part in range(4):
        value, stop = _digits(data, at, end)
        ended = stop == end if part == 3 else stop < end and byte(data, stop) == _DOT
        if stop == at or value > 255 or not ended or (stop > at + 1 and byte(data, at) == _ZERO):
            return -1
        address, at = address << 8 | value, stop + 1
    return address


@step
def _ipv6(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """6 and the two words, or OTHER. Groups go to the top until `::`, and then to the bottom."""
    high = low = tail_high = tail_low = groups = 0
    gap = at + 2 <= end and byte(data, at) == _COLON and byte(data, at + 1) == _COLON
    at += 2 * gap
    while at < end:
        value, start = 0, at
        while at < end and at < start + 4:
            digit, letter = byte(data, at) - _ZERO, (byte(data, at) | 0x20) - _A
            if not (0 <= digit <= 9 or 0 <= letter <= 5):
                break
            value, at = value << 4 | (digit if digit <= 9 else letter + 10), at + 1
        if at == start or groups == 8 or (at < end and (byte(data, at) != _COLON or at + 1 == end)):
            return OTHER, 0, 0
        if gap:
            tail_high, tail_low = tail_high << 16 | tail_low >> 48 & 0xFFFF, tail_low << 16 | value
        elif groups < 4:
            high |= value << 48 - 16 * groups
        else:
            low |= value << 112 - 16 * groups
        groups, at = groups + 1, at + 1
        if at < end and byte(data, at) == _COLON and not gap:
            gap, at = True, at + 1
    return (6 if (groups < 8) == gap else OTHER), high | tail_high, low | tail_low


@kernel
def digests(offsets: Offsets, data: Bytes, mixed: Ints) -> None:
    """Mix each cell into its row's digest, by FNV-1a. A blank cell changes nothing."""
    for row in range(len(mixed)):
        start, end = _trimmed(offsets, data, row)
        digest = mixed[row]
        for at in range(start, end):
            digest = (digest ^ byte(data, at)) * 0x100000001B3
        mixed[row] = digest
