"""Classic pcap files (IETF draft-ietf-opsawg-pcap)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flow_data.traces.batch import LATEST, NO_TIME, SECOND
from flow_data.traces.captures.frames import END, LINK, STAMP, START, UNCUT_END, Frames, new_index
from flow_data.traces.octets import Bytes, read32
from flow_data.traces.streams import Stream
from flow_data.traces.tally import Notes
from whale_base.arrays import Ints
from whale_base.errors import InputError
from whale_base.kernels import kernel

LONGEST_RECORD = 1 << 24
_USUAL_SNAP_LENGTH = 1 << 18  # some writers exceed the snap length they state, but not this
# For each magic number: nanoseconds in a tick, and bytes in a record's header.
_VARIANTS = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
_MAGICS = tuple(_VARIANTS)
_AT_HEADER = -1  # of a further file, as `cat` and `zcat` leave it


def is_pcap(head: bytes) -> bool:
    return any(int.from_bytes(head[:4], order) in _VARIANTS for order in ("big", "little"))


class _Header(NamedTuple):
    big: bool
    """The byte order."""
    tick: int
    """Nanoseconds in a timestamp's lesser unit."""
    record_header: int
    longest: int
    link: int


def read_pcap(stream: Stream, notes: Notes) -> Iterator[Frames]:
    """Check the file's header now, and return its frames as they are asked for."""
    header = _read_header(stream)
    if header is None:
        raise InputError(f"the pcap header is cut off after {len(stream)} of its 24 bytes")
    return _batches(stream, header, notes)


def _read_header(stream: Stream) -> _Header | None:
    head = stream.peek(24)
    if len(head) < 24:
        return None
    big = head[0] == 0xA1
    magic, major, minor, snap_length, link = struct.unpack("<>"[big] + "IHH8xII", head)
    if major != 2:
        raise InputError(f"pcap version {major}.{minor} is not supported; only version 2 is")
    stream.consume(24)
    longest = min(max(snap_length, _USUAL_SNAP_LENGTH), LONGEST_RECORD)
    return _Header(big, *_VARIANTS[magic], longest, link & 0xFFFF)  # the rest tells of checksums


def _batches(stream: Stream, header: _Header | None, notes: Notes) -> Iterator[Frames]:
    index, seen = new_index(), 0
    while header is not None:
        frames, used, stop = _index(stream.data, *header, index)
        if frames:
            yield Frames(stream.data, index[:frames])
        stream.consume(used)
        seen += frames
        if stop == _AT_HEADER:
            header = _read_header(stream)
        elif stop:
            raise InputError(
                f"frame {seen + 1:,}, at byte {stream.position:,}, claims {stop:,} bytes, "
                f"above the limit of {header.longest:,}; the file is damaged"
            )
        elif frames < len(index) and not stream.fill():
            break
    if len(stream):
        notes.warn(f"the last record is cut off; the {seen:,} whole frames before it are kept")


@kernel
def _index(
    data: Bytes, big: bool, tick: int, header: int, longest: int, link: int, index: Ints
) -> tuple[int, int, int]:
    """List whole records in `index`.

    Returns their number, their bytes, and a refused length or `_AT_HEADER` or 0.
    """
    at = frames = 0
    while frames < len(index) and at + header <= len(data):
        length = read32(data, at + 8, big)
        if length > longest:
            return frames, at, length
        if length == 0 and (
            read32(data, at, big) in _MAGICS or read32(data, at, not big) in _MAGICS
        ):
            return frames, at, _AT_HEADER
        end = at + header + length
        if end > len(data):
            break
        row = np.uint64(frames)
        stamp = read32(data, at, big) * SECOND + read32(data, at + 4, big) * tick
        index[row, START], index[row, END], index[row, LINK] = at + header, end, link
        index[row, UNCUT_END] = at + header + read32(data, at + 12, big)
        index[row, STAMP] = stamp if stamp < LATEST else NO_TIME
        at = end
        frames += 1
    return frames, at, 0
