"""Finding a frame's outermost IP header behind its link-layer headers.

Each step takes the frame's bytes from `at` to `end`, and returns what comes next and where.
What comes next is an EtherType, or one of the negative codes here.
"""

from flow_data.traces.octets import Bytes, be16, byte, step

IPV4, IPV6 = 0x0800, 0x86DD
NOT_IP, TRUNCATED, MALFORMED, ENCRYPTED, UNKNOWN_LINK = -1, -2, -3, -4, -5
REASONS = {
    NOT_IP: "not_ip",
    TRUNCATED: "truncated",
    MALFORMED: "malformed",
    ENCRYPTED: "encrypted",
    UNKNOWN_LINK: "unsupported_link",
}
_ETHERNET, _LLC, _PPP = 0x6558, 0x8870, 0x880B
_RADIOTAP, _WIFI, _PADDED_WIFI = range(0x10000, 0x10003)  # these have no EtherType
_MPLS, _MPLS_MULTICAST, _PPPOE, _BACKBONE_BRIDGE, _MACSEC = 0x8847, 0x8848, 0x8864, 0x88E7, 0x88E5
_LONGEST_802_3 = 1500


@step
def is_vlan(kind: int) -> bool:
    return kind == 0x8100 or kind == 0x88A8 or kind == 0x9100 or kind == 0x9200


@step
def find_ip(data: Bytes, at: int, end: int, link: int) -> tuple[int, int]:
    """IPV4 or IPV6 and the header's offset, or the reason why a frame of this link has none."""
    kind, at = _link(data, at, end, link)
    while kind >= 0 and kind != IPV4 and kind != IPV6:
        if at + 2 > end:  # every step below may read two bytes unchecked
            return TRUNCATED, at
        if kind == _ETHERNET or is_vlan(kind):
            kind, at = _ethertype(data, at + (12 if kind == _ETHERNET else 2), end)
        elif kind in (_MPLS, _MPLS_MULTICAST):
            kind, at = _mpls(data, at, end)
        elif kind == _PPPOE:
            kind, at = _PPP, at + 6
        elif kind == _PPP:
            kind, at = _ppp(data, at, end)
        elif kind == _LLC:
            kind, at = _llc(data, at, end)
        elif kind == _RADIOTAP:
            kind, at = _radiotap(data, at, end)
        elif kind in (_WIFI, _PADDED_WIFI):
            kind, at = _wifi(data, at, end, kind == _PADDED_WIFI)
        elif kind == _BACKBONE_BRIDGE:
            kind, at = _ETHERNET, at + 4
        elif kind == _MACSEC and byte(data, at) & 0x0C:  # the E and C bits mark changed data
            kind = ENCRYPTED
        elif kind == _MACSEC:  # the SC bit adds a channel's id
            kind, at = _ethertype(data, at + (14 if byte(data, at) & 0x20 else 6), end)
        else:
            kind = NOT_IP
    return kind, at


@step
def _link(data: Bytes, at: int, end: int, link: int) -> tuple[int, int]:
    """Step over the header of a link type, as numbered in tcpdump.org's list."""
    if link == 1:
        return _ETHERNET, at
    if at + 4 > end:
        return TRUNCATED, at
    if link in (101, 12, 14, 228, 229):  # raw IP, also by its old numbers
        version = byte(data, at) >> 4
        return (IPV4 if version == 4 else IPV6 if version == 6 else MALFORMED), at
    if link in (0, 108):  # BSD loopback: an address family, in either byte order
        family = byte(data, at) | byte(data, at + 3)
        return (IPV4 if family == 2 else IPV6 if family in (10, 24, 28, 30) else NOT_IP), at + 4
    if link == 113:
        return _cooked(data, at + 2, at + 14, at + 16, end)
    if link == 276:
        return _cooked(data, at + 8, at, at + 20, end)
    if link in (104, 112) or (link in (9, 50) and byte(data, at) & 0x7F == 0x0F):  # Cisco HDLC
        return be16(data, at + 2), at + 4
    if link in (9, 50):
        return _PPP, at
    if link == 51:
        return _PPPOE, at
    if link == 219:
        return _MPLS, at
    if link == 105:
        return _WIFI, at
    if link == 127:
        return _RADIOTAP, at
    return UNKNOWN_LINK, at


@step
def _ethertype(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at + 2 > end:
        return TRUNCATED, at
    kind = be16(data, at)
    return (_LLC if kind <= _LONGEST_802_3 else kind), at + 2


@step
def _cooked(data: Bytes, device: int, protocol: int, payload: int, end: int) -> tuple[int, int]:
    """Linux's cooked header, given the offsets of its fields."""
    if payload > end:
        return TRUNCATED, payload
    if be16(data, device) == 803:
        return _RADIOTAP, payload
    if be16(data, device) == 824:  # Netlink, whose protocol is no EtherType
        return NOT_IP, payload
    kind = be16(data, protocol)
    return (_LLC if kind == 4 else _ETHERNET if kind == 3 else kind), payload


@step
def _llc(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if byte(data, at) == 0x06 and byte(data, at + 1) == 0x06:
        return IPV4, at + 3
    if be16(data, at) != 0xAAAA:
        return NOT_IP, at
    if at + 8 > end:
        return TRUNCATED, at
    vendor, kind = be16(data, at + 3) << 8 | byte(data, at + 5), be16(data, at + 6)
    if vendor == 0x0080C2 and kind in (1, 7):  # bridged Ethernet, after two bytes of padding
        return _ETHERNET, at + 10
    return (kind if vendor in (0, 0xF8) else NOT_IP), at + 8


@step
def _mpls(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """MPLS does not name its payload, so the first four bits after the last label decide."""
    while at + 4 < end:
        at += 4
        if byte(data, at - 2) & 1:
            version = byte(data, at) >> 4
            if version == 0:  # a pseudowire's control word
                return _ETHERNET, at + 4
            return (IPV4 if version == 4 else IPV6 if version == 6 else NOT_IP), at
    return TRUNCATED, at


@step
def _ppp(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if be16(data, at) == 0xFF03:  # the address and control bytes are optional
        at += 2
    if at + 2 > end:
        return TRUNCATED, at
    short = byte(data, at) & 1  # and a protocol's leading zero may be left out
    protocol = byte(data, at) if short else be16(data, at)
    at += 1 if short else 2
    if protocol in (0x0281, 0x0283):
        return _MPLS, at
    return (IPV4 if protocol == 0x21 else IPV6 if protocol == 0x57 else NOT_IP), at


@step
def _radiotap(data: Bytes, at: int, end: int) -> tuple[int, int]:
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
    return (_PADDED_WIFI if flags & 0x20 else _WIFI), at + size


@step
def _wifi(data: Bytes, at: int, end: int, padded: bool) -> tuple[int, int]:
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
    return _LLC, at
