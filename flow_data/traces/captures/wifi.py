"""The headers of 802.11 frames, as steps of `links`."""

from flow_data.traces.captures.layers import (
    ENCRYPTED,
    LLC,
    MALFORMED,
    NOT_IP,
    PADDED_WIFI,
    TRUNCATED,
    WIFI,
)
from flow_data.traces.octets import Bytes, be16, byte, step


@step
def radiotap(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at + 8 > end:
        return TRUNCATED, at
    size = byte(data, at + 3) << 8 | byte(data, at + 2)
    if size < 8:
        return MALFORMED, at
    if at + size > end:
        return TRUNCATED, at
    field = 8
    while field + 4 <= size and byte(data, at + field - 1) & 0x80:  # more words of presence bits
        field += 4
    if byte(data, at + 4) & 1:  # the timer comes first, aligned to its 8 bytes
        field = (field + 7) // 8 * 8 + 8
    flags = byte(data, at + field) if byte(data, at + 4) & 2 and field < size else 0
    if flags & 0x40:  # the checksum failed
        return MALFORMED, at
    return (PADDED_WIFI if flags & 0x20 else WIFI), at + size


@step
def wifi(data: Bytes, at: int, end: int, padded: bool) -> tuple[int, int]:
    """An 802.11 frame, whose header may be `padded` to a multiple of 4 bytes."""
    control, flags = byte(data, at), byte(data, at + 1)
    if control & 0x4F != 0x08:  # not a data frame with a body
        return NOT_IP, at
    if flags & 0x40:
        return ENCRYPTED, at
    size, quality = 30 if flags & 3 == 3 else 24, 0
    if at + size + 2 > end:
        return TRUNCATED, at
    if byte(data, at + 22) & 0x0F:  # a later fragment of a frame
        return NOT_IP, at
    if control & 0x80:
        quality = be16(data, at + size)
        size += 6 if flags & 0x80 else 2
    at += (size + 3) // 4 * 4 if padded else size
    if quality & 0x8000:  # an aggregate, counted as its first packet
        at += 14
    if quality & 1 and flags & 2 and at < end and byte(data, at) < 3:  # a mesh header
        at += 6 + 6 * byte(data, at)
    return LLC, at
