"""From captured frames to flow keys."""

from typing import NamedTuple

import numpy as np

from flow_data import layout
from flow_data.keys import KEY_WORDS, WITH_PORTS
from flow_data.traces.batch import BATCH, Batch
from flow_data.traces.captures import layers
from flow_data.traces.captures.layers import IPV4, IPV6, MALFORMED, TRUNCATED, is_vlan
from flow_data.traces.captures.links import find_ip
from flow_data.traces.octets import Bytes, be16, be32, byte, step
from flow_data.units import MAX_LENGTH
from whale_base.arrays import Ints
from whale_base.kernels import kernel

START, END, UNCUT_END, LINK, STAMP, PROTO, PAYLOAD = range(7)
"""The columns of an index. UNCUT_END is where a frame would end if all of it had been captured.

A capture's reader fills the first five. An index of packets has their protocol too, and the
offset of its header, which is -1 in a later fragment.
"""
PORTS_CUT, STRANGE_LINK, STRANGE_TYPE = 0, -2, -1
"""Slots of `events`, with the latest link type and EtherType that were not understood.

The others count the frames skipped, by minus the reason.
"""
_TCP, _UDP, _SCTP = WITH_PORTS
_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _OPTIONS, _SHIM6 = 0, 43, 44, 51, 60, 140
_NOTHING = 59


class Frames(NamedTuple):
    """Valid until the next are read."""

    data: Bytes
    rows: Ints
    """Their index."""


def new_index() -> Ints:
    return np.empty((BATCH, STAMP + 1), np.int64)


def new_events() -> Ints:
    return np.zeros(len(layers.REASONS) + 3, np.int64)


def dissect(frames: Frames, events: Ints, most_indexed: int) -> tuple[Batch, Ints]:
    """The IP packets in these frames, and an index of the first `most_indexed` of them."""
    count = len(frames.rows)
    stamps, lengths = np.empty((2, count), np.int64)
    keys = np.empty((count, KEY_WORDS), np.int64)
    packets = np.empty((min(count, most_indexed), PAYLOAD + 1), np.int64)
    kept = _dissect(*frames, stamps, keys, lengths, packets, events)
    return Batch(stamps[:kept], keys[:kept].view(np.uint64), None, lengths[:kept]), packets[:kept]


@kernel
def _dissect(
    data: Bytes, index: Ints, stamps: Ints, keys: Ints, lengths: Ints, packets: Ints, events: Ints
) -> int:
    """Fill the arrays for the frames that hold IP, and return how many do."""
    kept = np.uint64(0)  # unsigned indices are not tested for being negative
    for frame in range(np.uint64(len(index))):
        at, end, link = index[frame, START], index[frame, END], index[frame, LINK]
        kind = 0
        if link == 1 and at + 18 <= end:  # a short cut for the usual frame
            kind, at = be16(data, at + 12), at + 14
            if is_vlan(kind):
                kind, at = be16(data, at + 2), at + 4
        if kind != IPV4 and kind != IPV6:
            kind, at = find_ip(data, index[frame, START], end, link)

        proto, ports, length, family = kind, -1, 0, 0
        if kind >= 0 and at + 20 > end:
            proto = TRUNCATED
        elif kind == IPV4 and byte(data, at) >> 4 == 4:
            proto, ports, length = _ipv4(data, at, end, keys, kept)
        elif kind >= 0:
            proto, ports, length = _ipv6(data, at, end, keys, kept)
            family = layout.IPV6
        if proto < 0:
            events[-proto] += 1
            if proto == layers.UNKNOWN_LINK:
                events[STRANGE_LINK] = link
            elif proto == layers.UNKNOWN_TYPE:
                events[STRANGE_TYPE] = at
            continue

        if length == 0:  # as segmentation offload leaves it
            length = min(max(index[frame, UNCUT_END], end) - at, MAX_LENGTH)
        meta = family | proto << layout.PROTO_SHIFT
        if ports >= 0 and proto in (_TCP, _UDP, _SCTP):
            if ports + 4 <= min(end, at + length):
                meta |= be32(data, ports)
            else:
                events[PORTS_CUT] += 1
        keys[kept, 4], stamps[kept], lengths[kept] = meta, index[frame, STAMP], length
        if kept < np.uint64(len(packets)):
            packets[kept, START], packets[kept, END] = at, min(end, at + length)
            packets[kept, UNCUT_END], packets[kept, LINK] = at + length, layers.RAW_IP
            packets[kept, STAMP] = index[frame, STAMP]
            packets[kept, PROTO], packets[kept, PAYLOAD] = proto, ports
        kept += np.uint64(1)
    return int(np.int64(kept))


@step
def _ipv4(data: Bytes, at: int, end: int, keys: Ints, row: np.uint64) -> tuple[int, int, int]:
    """Copy the addresses into `keys[row]`.

    Returns the protocol (or a reason to skip), its header's offset (or -1) and the packet's
    length (or 0).
    """
    size, length = 4 * (byte(data, at) & 0x0F), be16(data, at + 2)
    if size < 20 or 0 < length < size:
        return MALFORMED, -1, 0
    keys[row, 0], keys[row, 1] = 0, be32(data, at + 12)
    keys[row, 2], keys[row, 3] = 0, be32(data, at + 16)
    later_fragment = be16(data, at + 6) & 0x1FFF
    return byte(data, at + 9), (-1 if later_fragment else at + size), length


@step
def _ipv6(data: Bytes, at: int, end: int, keys: Ints, row: np.uint64) -> tuple[int, int, int]:
    """Like `_ipv4`, past any extension headers."""
    if byte(data, at) >> 4 != 6:
        return MALFORMED, -1, 0
    if at + 40 > end:
        return TRUNCATED, -1, 0
    for word in range(4):
        keys[row, word] = be32(data, at + 8 + 8 * word) << 32 | be32(data, at + 12 + 8 * word)
    length, proto = be16(data, at + 4), byte(data, at + 6)
    if length or proto == _NOTHING:  # 0 for jumbograms and segmentation offload
        length += 40
        end = min(end, at + length)
    at += 40
    while proto in (_HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _OPTIONS, _SHIM6):
        if at + 4 > end:
            return proto, -1, length
        header, proto, size = proto, byte(data, at), byte(data, at + 1)
        if header == _FRAGMENT and be16(data, at + 2) >> 3:
            return proto, -1, length
        at += 8 + (0 if header == _FRAGMENT else 4 if header == _AUTHENTICATION else 8) * size
    return proto, at, length
