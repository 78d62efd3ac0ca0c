"""What IP packets carry that a user may rather count: tunnelled frames, or flow exports."""

from flow_data.traces.captures.frames import END, LINK, PAYLOAD, PROTO, START
from flow_data.traces.captures.layers import (
    BARE,
    ETHERNET,
    IPV4,
    IPV6,
    MPLS,
    RAW_IP,
    TRUNCATED,
    WIFI,
    numbered_layer,
)
from flow_data.traces.octets import Bytes, be16, be32, byte, step
from whale_base.arrays import Ints
from whale_base.kernels import kernel

TUNNELS = ("IP-in-IP", "GRE", "ERSPAN", "VXLAN", "Geneve", "GTP-U", "TZSP", "MPLS", "EtherIP")
EXPORTS = ("NetFlow", "IPFIX", "sFlow")
_IP_IN_IP, _GRE, _ERSPAN, _VXLAN, _GENEVE, _GTP, _TZSP, _MPLS, _ETHER_IP = range(len(TUNNELS))
_NETFLOW, _IPFIX, _SFLOW = range(len(TUNNELS), len(TUNNELS) + len(EXPORTS))
_NONE, _UDP = -1, 17
_NOTHING = _NONE, 0, 0


@kernel
def look_inside(data: Bytes, packets: Ints, found: Ints) -> None:
    """Count each kind in `found`, and make each tunnel's row of the index that of its contents."""
    for row in range(len(packets)):
        at, end, proto = packets[row, PAYLOAD], packets[row, END], packets[row, PROTO]
        kind, link = _NONE, 0
        if at < 0:
            continue
        if proto in (4, 41):
            kind, link = _IP_IN_IP, BARE + (IPV4 if proto == 4 else IPV6)
        elif proto == 137:
            kind, link = _MPLS, BARE + MPLS
        elif proto in (97, 143):
            kind, link, at = _ETHER_IP, BARE + ETHERNET, at + 2 * (proto == 97)
        elif proto == 47:
            kind, link, at = _gre(data, at, end)
        elif proto == _UDP and at + 12 <= end:
            kind, link, at = _over_udp(data, at, end)
        if kind != _NONE:
            found[kind] += 1
            if kind < len(TUNNELS):
                packets[row, START], packets[row, LINK] = at, link


@step
def _gre(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """The kind, and the link type and offset of the contents; likewise below."""
    if at + 4 > end:
        return _GRE, BARE + TRUNCATED, at
    flags, kind = be16(data, at), be16(data, at + 2)
    if flags & 0x4006 or kind == 0:  # source routes, an unknown version, or a keepalive
        return _NOTHING
    numbered = flags >> 12 & 1
    at += 4 * (1 + (flags >> 15) + (flags >> 13 & 1) + numbered + (flags & 0x81 == 0x81))
    if kind == 0x88BE:  # type I has neither a sequence number nor a header
        return _ERSPAN, BARE + ETHERNET, at + 8 * numbered
    if kind == 0x22EB:
        if at + 12 > end:
            return _ERSPAN, BARE + TRUNCATED, at
        last = be16(data, at + 10)  # the type of frame, and whether a platform's header follows
        return (
            _ERSPAN,
            (RAW_IP if last >> 10 & 0x1F == 2 else BARE + ETHERNET),
            at + 12 + 8 * (last & 1),
        )
    if flags & 1 and not numbered:  # PPTP's bare acknowledgement
        return _NOTHING
    return _GRE, BARE + kind, at


@step
def _over_udp(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    source, port, size = be16(data, at), be16(data, at + 2), be16(data, at + 4) - 8
    at += 8
    first = byte(data, at)
    if port in (4789, 8472) and first & 0x08:
        return _VXLAN, BARE + ETHERNET, at + 8
    if port == 4790 and first & 0x08:
        return (
            _VXLAN,
            BARE + (numbered_layer(byte(data, at + 3)) if first & 4 else ETHERNET),
            at + 8,
        )
    if port == 6081 and first >> 6 == 0:
        return _GENEVE, BARE + be16(data, at + 2), at + 8 + 4 * first
    if 2152 in (source, port) and first >> 4 == 3 and byte(data, at + 1) == 0xFF:
        return _gtp(data, at, end)
    if 37008 in (source, port) and first == 1 and byte(data, at + 1) <= 1:
        return _tzsp(data, at, end)
    if port == 6635:
        return _MPLS, BARE + MPLS, at
    if port == 4754:
        return _gre(data, at, end)
    return _export(data, at, end, size), 0, 0


@step
def _gtp(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    flags = byte(data, at)
    at += 12 if flags & 7 else 8
    while flags & 4 and at < end and byte(data, at - 1):  # each header ends in the next one's type
        at += 4 * max(byte(data, at), 1)
    return _GTP, RAW_IP, at


@step
def _tzsp(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    medium, at = be16(data, at + 2), at + 4
    if medium not in (1, 18):
        return _NOTHING
    while at + 2 <= end and byte(data, at) != 1:  # tags, of which padding has no length
        at += 2 + byte(data, at + 1) if byte(data, at) else 1
    return _TZSP, BARE + (ETHERNET if medium == 1 else WIFI), at + 1


@step
def _export(data: Bytes, at: int, end: int, size: int) -> int:
    """Exporters use any port, so the lengths that a datagram states must add up."""
    version, count = be16(data, at), be16(data, at + 2)
    if version == 5 and count > 0 and size == 24 + 48 * count:
        return _NETFLOW
    if version == 10 and count == size > 20:
        return _IPFIX
    if version == 9 and count > 0:
        stop, at = at + size, at + 20
        while at + 4 <= end and be16(data, at + 2) >= 4 and not 1 < be16(data, at) < 256:
            at += be16(data, at + 2)
        return _NETFLOW if size > 24 and (at == stop or end < at < stop) else _NONE
    sflow = version == 0 and count == 5 and at + 28 <= end and be32(data, at + 4) in (1, 2)
    return _SFLOW if sflow and size % 4 == 0 else _NONE
