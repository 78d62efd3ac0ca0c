"""Finding a frame's outermost IP header behind its link-layer headers.

Each step takes the frame's bytes from `at` to `end`, and returns what comes next and where.
What comes next is an EtherType, or one of the codes in `layers`.
"""

from flow_data.traces.captures.layers import (
    BARE,
    ENCRYPTED,
    ETHERNET,
    IPV4,
    IPV6,
    LLC,
    MALFORMED,
    MPLS,
    NOT_IP,
    PADDED_WIFI,
    PPP,
    RADIOTAP,
    RAW_IP,
    SERVICE_HEADER,
    TRUNCATED,
    UNKNOWN_LINK,
    UNKNOWN_TYPE,
    WIFI,
    is_vlan,
    numbered_layer,
)
from flow_data.traces.captures.mpls import mpls
from flow_data.traces.captures.wifi import radiotap, wifi
from flow_data.traces.octets import Bytes, be16, byte, read32, step

_MPLS_MULTICAST, _PPPOE, _BACKBONE_BRIDGE, _MACSEC = 0x8848, 0x8864, 0x88E7, 0x88E5
_VN_TAG, _E_TAG, _HSR, _REDUNDANCY_TAG = 0x8926, 0x893F, 0x892F, 0xF1C1
_CISCO_METADATA, _ARISTA = 0x8909, 0xD28B
_FABRIC_PATH, _TRILL = 0x8903, 0x22F3
# ARP, RARP, wake-on-LAN, AppleTalk, IPX, DEC's console, flow control, slow protocols, PPPoE's
# discovery, EAPOL, PROFINET, EtherCAT, GOOSE, sampled values, LLDP, PTP, CFM, FCoE, RoCE, loopback,
# and CDP over Cisco HDLC
_NEVER_IP = (
    0x0806, 0x8035, 0x0842, 0x809B, 0x80F3, 0x8137, 0x6002, 0x8808, 0x8809, 0x8863, 0x888E, 0x8892,
    0x88A4, 0x88B8, 0x88BA, 0x88CC, 0x88F7, 0x8902, 0x8906, 0x8914, 0x8915, 0x9000, 0x2000,
)  # fmt: skip
_NETLINK, _PPI, _PKTAP, _APPLES_PKTAP = 253, 192, 258, 149
_LONGEST_802_3 = 1500


@step
def find_ip(data: Bytes, at: int, end: int, link: int) -> tuple[int, int]:
    """IPV4 or IPV6 and the header's offset, or the reason why a frame of this link has none.

    With UNKNOWN_TYPE, the EtherType takes the place of the offset.
    """
    if link in (_PPI, _PKTAP, _APPLES_PKTAP):  # these only wrap a frame of another link type
        if at + 12 > end:
            return TRUNCATED, at
        size = read32(data, at, False) >> (16 if link == _PPI else 0)
        if size < 8:
            return MALFORMED if link != _APPLES_PKTAP else UNKNOWN_LINK, at
        link, at = read32(data, at + (4 if link == _PPI else 8), False) & 0xFFFF, at + size
    kind, at = _link(data, at, end, link)
    while kind >= 0 and kind != IPV4 and kind != IPV6:
        if at + 2 > end:  # every step below may read two bytes unchecked
            return TRUNCATED, at
        if kind == ETHERNET or is_vlan(kind):
            kind, at = _ethertype(data, at + (12 if kind == ETHERNET else 2), end)
        elif kind in (MPLS, _MPLS_MULTICAST):
            kind, at = mpls(data, at, end)
        elif kind == _PPPOE:
            kind, at = PPP, at + 6
        elif kind == PPP:
            kind, at = _ppp(data, at, end)
        elif kind == LLC:
            kind, at = _llc(data, at, end)
        elif kind == RADIOTAP:
            kind, at = radiotap(data, at, end)
        elif kind in (WIFI, PADDED_WIFI):
            kind, at = wifi(data, at, end, kind == PADDED_WIFI)
        elif kind == _BACKBONE_BRIDGE:
            kind, at = ETHERNET, at + 4
        elif kind == _MACSEC and byte(data, at) & 0x0C:  # the E and C bits mark changed data
            kind = ENCRYPTED
        elif kind == _MACSEC:  # the SC bit adds a channel's id
            kind, at = _ethertype(data, at + (14 if byte(data, at) & 0x20 else 6), end)
        elif kind in _NEVER_IP or kind <= _LONGEST_802_3:
            kind = NOT_IP
        else:
            kind, at = _vendor_tag(data, at, end, kind)
    return kind, at


@step
def _vendor_tag(data: Bytes, at: int, end: int, kind: int) -> tuple[int, int]:
    if kind in (_VN_TAG, _HSR, _REDUNDANCY_TAG):
        return _ethertype(data, at + 4, end)
    if kind == _E_TAG:
        return _ethertype(data, at + 6, end)
    if kind == _CISCO_METADATA:  # its length counts the words after the first
        return _ethertype(data, at + 2 + 4 * byte(data, at + 1), end)
    if kind == _FABRIC_PATH:
        return ETHERNET, at + 2
    if kind == _TRILL:
        return ETHERNET, at + 6 + 4 * (be16(data, at) >> 6 & 0x1F)
    if kind in (_ARISTA, SERVICE_HEADER) and at + 4 > end:
        return TRUNCATED, at
    if kind == _ARISTA and be16(data, at) == 1:  # a timestamp of 64 or 48 bits
        return _ethertype(data, at + (12 if byte(data, at + 3) & 0xF0 == 0x10 else 10), end)
    if kind == SERVICE_HEADER:
        return numbered_layer(byte(data, at + 3)), at + 4 * max(byte(data, at + 1) & 0x3F, 1)
    return UNKNOWN_TYPE, kind


@step
def _link(data: Bytes, at: int, end: int, link: int) -> tuple[int, int]:
    """Step over the header of a link type, as numbered in tcpdump.org's list."""
    if link == 1:
        return ETHERNET, at
    if link >= BARE + UNKNOWN_TYPE:
        return link - BARE, at
    if at + 4 > end:
        return TRUNCATED, at
    if link in (RAW_IP, 12, 14, 228, 229):  # raw IP, also by its old numbers
        version = byte(data, at) >> 4
        return (IPV4 if version == 4 else IPV6 if version == 6 else MALFORMED), at
    if link in (0, 108):  # BSD loopback: an address family, in either byte order
        if be16(data, at + 2) in (IPV4, IPV6):  # or on some systems an EtherType
            return be16(data, at + 2), at + 4
        return _family(byte(data, at) | byte(data, at + 3)), at + 4
    if link == 109:  # OpenBSD's IPsec
        return _family(byte(data, at) | byte(data, at + 3)), at + 12
    if link == 117:  # pf's log, whose header is padded to whole words
        return _family(byte(data, at + 1)), at + (byte(data, at) + 3) // 4 * 4
    if link == 239:
        return _netfilter_log(data, at, end)
    if link == 10:  # FDDI
        return LLC, at + 13
    if link in (11, 100, 106):  # ATM
        return LLC, at
    if link == _NETLINK:
        return NOT_IP, at
    if link == 113:
        return _cooked(data, at + 2, at + 14, at + 16, end)
    if link == 276:
        return _cooked(data, at + 8, at, at + 20, end)
    if link in (104, 112) or (link in (9, 50) and byte(data, at) & 0x7F == 0x0F):  # Cisco HDLC
        return be16(data, at + 2), at + 4
    if link in (9, 50):
        return PPP, at
    if link == 51:
        return _PPPOE, at
    if link == 219:
        return MPLS, at
    if link == 105:
        return WIFI, at
    if link == 127:
        return RADIOTAP, at
    return UNKNOWN_LINK, at


@step
def _family(number: int) -> int:
    return IPV4 if number == 2 else IPV6 if number in (10, 24, 28, 30) else NOT_IP


@step
def _netfilter_log(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The packet is in one of a list of attributes, written in the byte order of their host."""
    family, at = byte(data, at), at + 4
    while at + 5 <= end:
        big = byte(data, at + 2) == 0  # types are small
        word = read32(data, at, big)
        size, kind = (word >> 16, word & 0xFFFF) if big else (word & 0xFFFF, word >> 16)
        if kind == 9:  # a bridge's family does not tell the version
            version = byte(data, at + 4) >> 4 if family in (2, 7, 10) else 0
            return (IPV4 if version == 4 else IPV6 if version == 6 else NOT_IP), at + 4
        if size < 4:
            return MALFORMED, at
        at += (size + 3) // 4 * 4
    return TRUNCATED, at


@step
def _ethertype(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at + 2 > end:
        return TRUNCATED, at
    kind = be16(data, at)
    return (LLC if kind <= _LONGEST_802_3 else kind), at + 2


@step
def _cooked(data: Bytes, device: int, protocol: int, payload: int, end: int) -> tuple[int, int]:
    """Linux's cooked header, given the offsets of its fields."""
    if payload > end:
        return TRUNCATED, payload
    if be16(data, device) == 803:
        return RADIOTAP, payload
    if be16(data, device) == 824:  # Netlink, whose protocol is no EtherType
        return NOT_IP, payload
    kind = be16(data, protocol)
    return (LLC if kind == 4 else ETHERNET if kind == 3 else kind), payload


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
        return ETHERNET, at + 10
    return (kind if vendor in (0, 0xF8) else NOT_IP), at + 8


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
        return MPLS, at
    return (IPV4 if protocol == 0x21 else IPV6 if protocol == 0x57 else NOT_IP), at
