"""Finding the second copy of a packet, as mirror ports and `tcpdump -i any` capture it."""

import numpy as np

from flow_data.traces.batch import NO_TIME, SECOND
from flow_data.traces.captures.frames import END, PAYLOAD, STAMP, START, UNCUT_END
from flow_data.traces.octets import Bytes, be16, be32, byte, step
from whale_base.arrays import Ints, Mask
from whale_base.kernels import kernel

WINDOW = SECOND // 100
"""A copy comes within this of its original. A retransmission takes longer."""
_WAYS = 4
_ODD = 0x2545F4914F6CDD1D


class Copies:
    """Remembers a digest of each of about the latest `size` packets."""

    def __init__(self, size: int) -> None:
        self._seen: Ints = np.zeros((size // _WAYS, _WAYS, 2), np.int64)

    def among(self, data: Bytes, packets: Ints) -> Mask:
        """Which packets of an index are copies."""
        copies = np.zeros(len(packets), bool)
        _find(data, packets, self._seen, copies)
        return copies


@step
def _mixed(digest: int, word: int) -> int:
    digest = (digest ^ word) * _ODD
    return digest ^ digest >> 29


@step
def _digest(data: Bytes, at: int, payload: int, end: int, uncut_end: int) -> int:
    """Of what a router leaves alone: not the hop limit, the traffic class or the IP checksum."""
    ipv4 = byte(data, at) >> 4 == 4
    digest = _mixed(uncut_end - at << 32, be32(data, at + 4) if ipv4 else be16(data, at + 2))
    header_end = at + (20 if ipv4 else 40)
    digest = _mixed(digest, byte(data, at + (9 if ipv4 else 6)))
    for word in range(at + (12 if ipv4 else 8), header_end, 4):
        digest = _mixed(digest, be32(data, word))
    start = max(payload, header_end)
    # A tag on one copy moves the place where a snap length cuts it, so a cut packet gives less.
    for place in range(start, min(end, start + (128 if end == uncut_end else 20))):
        digest = _mixed(digest, byte(data, place))
    return digest | 1


@kernel
def _find(data: Bytes, packets: Ints, seen: Ints, copies: Mask) -> None:
    for row in range(len(packets)):
        at, stamp = packets[row, START], packets[row, STAMP]
        if stamp == NO_TIME:
            continue
        digest = _digest(
            data, at, packets[row, PAYLOAD], packets[row, END], packets[row, UNCUT_END]
        )
        bucket, oldest = (digest >> 8) % len(seen), 0
        for way in range(_WAYS):
            if seen[bucket, way, 0] == digest:
                copies[row], oldest = abs(stamp - seen[bucket, way, 1]) <= WINDOW, way
                break
            if seen[bucket, way, 0] == 0 or seen[bucket, way, 1] < seen[bucket, oldest, 1]:
                oldest = way
        if not copies[row]:
            seen[bucket, oldest, 0], seen[bucket, oldest, 1] = digest, stamp
