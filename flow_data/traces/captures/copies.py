"""Finding the second copy of a packet, as mirror ports and `tcpdump -i any` capture it."""

import numpy as np

from flow_data.traces.batch import NO_TIME, SECOND
from flow_data.traces.captures.frames import END, PAYLOAD, STAMP, START, UNCUT_END
from flow_data.traces.octets import Bytes, be16, be32, byte, step
from whale_base.arrays import Ints, Mask
from whale_base.kernels import kernel

WINDOW = SECOND // 100
"""A copy comes within this of its original. A retransmission takes longer."""
_WAYS = _MOST_COPIES = 4
_DIGEST, _STAMP, _TIMES = range(3)
_ODD = 0x2545F4914F6CDD1D


class Copies:
    """Remembers a digest of each of about the latest `size` packets, a power of two."""

    def __init__(self, size: int) -> None:
        self._seen: Ints = np.zeros((size // _WAYS, _WAYS, 3), np.int64)
        self.surplus = 0
        """The copies, less the packets that are alike too often for a mirror to explain it."""

    def among(self, data: Bytes, packets: Ints) -> Mask:
        """Which packets of an index are copies."""
        copies = np.zeros(len(packets), bool)
        alike = _find(data, packets, self._seen, copies)
        self.surplus += int(copies.sum()) - 2 * alike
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
def _find(data: Bytes, packets: Ints, seen: Ints, copies: Mask) -> int:
    alike = 0
    for row in range(len(packets)):
        at, stamp = packets[row, START], packets[row, STAMP]
        if stamp == NO_TIME:
            continue
        digest = _digest(
            data, at, packets[row, PAYLOAD], packets[row, END], packets[row, UNCUT_END]
        )
        bucket, oldest, times = (digest >> 8) & (len(seen) - 1), 0, 1
        for way in range(_WAYS):
            if seen[bucket, way, _DIGEST] == digest:
                copies[row], oldest = abs(stamp - seen[bucket, way, _STAMP]) <= WINDOW, way
                times += seen[bucket, way, _TIMES]
                break
            if (
                seen[bucket, way, _DIGEST] == 0
                or seen[bucket, way, _STAMP] < seen[bucket, oldest, _STAMP]
            ):
                oldest = way
        if not copies[row]:
            seen[bucket, oldest, _DIGEST], seen[bucket, oldest, _STAMP] = digest, stamp
        seen[bucket, oldest, _TIMES] = times
        alike += times > _MOST_COPIES
    return alike
