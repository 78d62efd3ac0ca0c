"""What follows a stack of MPLS labels, as a step of `links`."""

from flow_data.traces.captures.layers import ETHERNET, IPV4, IPV6, NOT_IP, TRUNCATED, is_vlan
from flow_data.traces.octets import Bytes, be16, be32, byte, step


@step
def mpls(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """MPLS does not name its payload, so what comes after the last label must show it."""
    while at + 4 < end:
        at += 4
        if byte(data, at - 2) & 1:
            version = byte(data, at) >> 4
            if version in (4, 6) and _fits(data, at, end):
                return (IPV4 if version == 4 else IPV6), at
            if version == 0 and _holds_ip(data, at + 4, end):  # a pseudowire's control word
                return ETHERNET, at + 4
            if _holds_ip(data, at, end):
                return ETHERNET, at
            if version == 0:
                return ETHERNET, at + 4
            return (IPV4 if version == 4 else IPV6 if version == 6 else NOT_IP), at
    return TRUNCATED, at


@step
def _fits(data: Bytes, at: int, end: int) -> bool:
    """Whether this is surely an IP header, and no hardware address that starts like one."""
    if at + 20 > end or byte(data, at) >> 4 == 6:
        return at + 20 > end or at + 40 + be16(data, at + 4) == end
    total = 0
    for word in range(min(2 * (byte(data, at) & 0x0F), (end - at) // 2)):
        total += be16(data, at + 2 * word)
    return total > 0 and total % 0xFFFF == 0


@step
def _holds_ip(data: Bytes, at: int, end: int) -> bool:
    """Whether an Ethernet frame that started here would have an IP header in its place."""
    at += 12
    while at + 3 <= end and is_vlan(be16(data, at)):
        at += 4
    if at + 4 > end:
        return False
    return be32(data, at) >> 12 in (IPV4 << 4 | 4, IPV6 << 4 | 6)
