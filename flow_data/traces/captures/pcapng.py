"""pcapng files (IETF draft-ietf-opsawg-pcapng).

A kernel runs through the packet blocks, and stops for Python at each section or interface.
"""

import struct
from collections.abc import Iterator

import numpy as np

from flow_data.traces.batch import LATEST, NO_TIME, SECOND
from flow_data.traces.captures.frames import END, LINK, STAMP, START, UNCUT_END, Frames, new_index
from flow_data.traces.captures.pcap import LONGEST_RECORD
from flow_data.traces.octets import Bytes, read32, step
from flow_data.traces.streams import Stream
from flow_data.traces.tally import Notes
from whale_base.arrays import Ints
from whale_base.errors import InputError
from whale_base.kernels import kernel

_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_BIG, _LITTLE = b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a"
_IF_TSRESOL, _IF_TSOFFSET = 9, 14
_MOST_INTERFACES = 1 << 16
_LINK, _SNAP_LENGTH, _TICKS_A_SECOND, _OFFSET = range(4)  # the columns of the interface table
_FARTHEST = 2**61  # seconds; two such add up without overflow

# Why the kernel stops.
_NEEDS_DATA, _FULL, _AT_SECTION, _AT_INTERFACE = range(4)
_BAD_LENGTH, _BAD_TRAILER, _BAD_INTERFACE, _BAD_PACKET = range(4, 8)
_DAMAGE = {
    _BAD_LENGTH: f"has an impossible length (the limit is {LONGEST_RECORD:,} bytes)",
    _BAD_TRAILER: "gives two different lengths",
    _BAD_INTERFACE: "names an interface that was never described",
    _BAD_PACKET: "is shorter than the packet it claims to hold",
}


def is_pcapng(head: bytes) -> bool:
    return head[:4] == b"\n\r\r\n"


def read_pcapng(stream: Stream, notes: Notes) -> Iterator[Frames]:
    """Check the first section's header now, and return the frames as they are asked for."""
    section = _Section.read(stream)
    if section is None:
        raise InputError("the pcapng header is cut off")
    return _batches(stream, section, notes)


def _batches(stream: Stream, section: "_Section | None", notes: Notes) -> Iterator[Frames]:
    index, seen = new_index(), 0
    while section is not None:
        frames, used, stop = _index(stream.data, section.big, section.interfaces, index)
        if frames:
            yield Frames(stream.data, index[:frames])
        stream.consume(used)
        seen += frames
        if stop in _DAMAGE:
            raise _damaged(stream, _DAMAGE[stop])
        if stop == _AT_SECTION:
            section = _Section.read(stream)
        elif stop == _AT_INTERFACE:
            section.read_interface(stream)
        elif stop == _NEEDS_DATA and not stream.fill():
            break
    if len(stream):
        notes.warn(f"the last block is cut off; the {seen:,} whole frames before it are kept")


def _damaged(stream: Stream, fault: str) -> InputError:
    return InputError(f"the block at byte {stream.position:,} {fault}; the file is damaged")


class _Section:
    """A byte order, and the interfaces described so far."""

    def __init__(self, big: bool) -> None:
        self.big = big
        self._order = ">" if big else "<"
        self._table: Ints = np.empty((_MOST_INTERFACES, 4), np.int64)
        self.interfaces = self._table[:0]

    @classmethod
    def read(cls, stream: Stream) -> "_Section | None":
        """Consume a section header block. None if the file ends within it."""
        head = stream.peek(16)
        if len(head) < 16:
            return None
        if head[8:12] not in (_BIG, _LITTLE):
            raise _damaged(stream, "starts a section with no byte-order mark")
        section = cls(head[8:12] == _BIG)
        length, major, minor = struct.unpack(section._order + "4xI4xHH", head)
        if major != 1:
            raise InputError(f"pcapng version {major}.{minor} is not supported; only version 1 is")
        if not 28 <= length <= LONGEST_RECORD or length % 4:
            raise _damaged(stream, _DAMAGE[_BAD_LENGTH])
        block = stream.peek(length)
        if len(block) < length:
            return None
        if block[-4:] != block[4:8]:
            raise _damaged(stream, _DAMAGE[_BAD_TRAILER])
        stream.consume(length)
        return section

    def read_interface(self, stream: Stream) -> None:
        """Consume an interface description block, which the kernel has found whole."""
        count = len(self.interfaces)
        if count == _MOST_INTERFACES:
            raise InputError(f"a section has more than {_MOST_INTERFACES:,} interfaces")
        length, link, snap_length = struct.unpack(self._order + "4xIH2xI", stream.peek(16))
        ticks, offset = 10**6, 0
        for code, value in self._options(stream.peek(length)[16:-4]):
            if code == _IF_TSRESOL and len(value) == 1:
                ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _IF_TSOFFSET and len(value) == 8:
                (offset,) = struct.unpack(self._order + "q", value)
        usable = ticks < 2**63 and abs(offset) < _FARTHEST
        self._table[count] = link, snap_length or LONGEST_RECORD, ticks * usable, offset
        self.interfaces = self._table[: count + 1]
        stream.consume(length)

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + 4 <= len(data):
            code, size = struct.unpack_from(self._order + "HH", data, at)
            if code == 0:
                return
            yield code, data[at + 4 : at + 4 + size]
            at += 4 + (size + 3) // 4 * 4


@step
def _stamp(high: int, low: int, ticks_a_second: int, offset: int) -> int:
    stamp = NO_TIME
    if ticks_a_second:
        ticks, unit = np.uint64(high) << np.uint64(32) | np.uint64(low), np.uint64(ticks_a_second)
        seconds = int(np.int64(min(ticks // unit, np.uint64(_FARTHEST)))) + offset
        if 0 <= seconds < LATEST // SECOND - 1:
            stamp = seconds * SECOND + int(float(ticks % unit) * (SECOND / ticks_a_second) + 0.5)
    return stamp


@kernel
def _index(data: Bytes, big: bool, interfaces: Ints, index: Ints) -> tuple[int, int, int]:
    """List packets in `index`. Returns their number, the bytes passed, and why it stopped."""
    at = frames = 0
    while at + 12 <= len(data):
        kind, length = read32(data, at, big), read32(data, at + 4, big)
        if kind == _SECTION:
            return frames, at, _AT_SECTION
        timed = kind in (_PACKET, _OLD_PACKET)
        least = 32 if timed else 20 if kind == _INTERFACE else 16 if kind == _SIMPLE_PACKET else 12
        if length < least or length > LONGEST_RECORD or length % 4:
            return frames, at, _BAD_LENGTH
        if at + length > len(data):
            break
        if read32(data, at + length - 4, big) != length:
            return frames, at, _BAD_TRAILER
        if kind == _INTERFACE:
            return frames, at, _AT_INTERFACE
        if timed or kind == _SIMPLE_PACKET:
            if frames == len(index):
                return frames, at, _FULL
            word = read32(data, at + 8, big)
            number = word if kind == _PACKET else 0
            if kind == _OLD_PACKET:  # 16 bits of interface, then 16 of drops
                number = word >> 16 if big else word & 0xFFFF
            if number >= len(interfaces):
                return frames, at, _BAD_INTERFACE
            size, stamp = min(word, interfaces[number, _SNAP_LENGTH]), NO_TIME
            if timed:
                size = read32(data, at + 20, big)
                high, low = read32(data, at + 12, big), read32(data, at + 16, big)
                ticks, offset = interfaces[number, _TICKS_A_SECOND], interfaces[number, _OFFSET]
                stamp = _stamp(high, low, ticks, offset)
            if size > length - least:
                return frames, at, _BAD_PACKET
            index[frames, START], index[frames, END] = at + least - 4, at + least - 4 + size
            index[frames, UNCUT_END] = at + least - 4 + read32(data, at + least - 8, big)
            index[frames, LINK], index[frames, STAMP] = interfaces[number, _LINK], stamp
            frames += 1
        at += length
    return frames, at, _NEEDS_DATA
