"""Frames built with scapy, capture files built from the specifications, and a reader of both."""

import struct
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scapy.contrib.macsec import MACsec
from scapy.contrib.mpls import MPLS
from scapy.layers.dot11 import Dot11, Dot11Beacon, Dot11QoS, RadioTap
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import (
    ICMPv6DestUnreach,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
)
from scapy.layers.l2 import (
    ARP,
    GRE,
    LLC,
    SNAP,
    CookedLinux,
    CookedLinuxV2,
    Dot1AD,
    Dot1Q,
    Dot3,
    Ether,
)
from scapy.layers.ppp import PPPoE
from scapy.layers.sctp import SCTP

from flow_data.keys import FlowKey
from flow_data.traces import Tally, TraceOptions, open_trace

MAC = "00:00:0c:00:00:01"
A4, B4, A6, B6 = "10.0.0.1", "10.0.0.2", "2001:db8::1", "2001:db8::2"
# Every address is given, or scapy would ask the network for it.
ETHER, IP4, IP6 = Ether(src=MAC, dst=MAC), IP(src=A4, dst=B4), IPv6(src=A6, dst=B6)
PORTS = {"sport": 4001, "dport": 4002}
V4, V6 = IP4 / TCP(**PORTS), IP6 / UDP(**PORTS)
KEY4, KEY6 = FlowKey(A4, B4, 6, 4001, 4002), FlowKey(A6, B6, 17, 4001, 4002)
_PAYLOAD = b"\x11\x11\x22\x22" * 6


def _ether(kind):
    return Ether(src=MAC, dst=MAC, type=kind)


def _wifi(**fields):
    return Dot11(**{"type": 2, "addr1": MAC, "addr2": MAC, "addr3": MAC} | fields)


def _over_every_link(ip, ethertype, ppp, family):
    snap, raw = LLC() / SNAP(code=ethertype) / ip, bytes(ip)
    pppoe = PPPoE(sessionid=1) / (struct.pack(">H", ppp) + raw)
    frame, typed = bytes(ETHER / ip), struct.pack(">H", ethertype) + raw
    nflog = bytes([2 if family == 2 else 10, 0, 0, 0])
    qos = _wifi(subtype=8, FCfield=1) / Dot11QoS()
    return {
        "ethernet": (1, ETHER / ip),
        "snap": (1, Dot3(src=MAC, dst=MAC) / snap),
        "vlan": (1, ETHER / Dot1Q() / ip),
        "stacked vlans": (1, ETHER / Dot1AD() / Dot1Q() / Dot1Q() / ip),
        "vlan 9100": (1, _ether(0x9100) / Dot1Q() / ip),
        "mpls": (1, _ether(0x8847) / MPLS(label=99, s=0) / MPLS(label=100, s=1) / raw),
        "pseudowire": (1, _ether(0x8847) / MPLS(label=99, s=1) / (bytes(4) + bytes(ETHER / ip))),
        "bare pseudowire": (1, _ether(0x8847) / MPLS(label=99, s=1) / frame),
        "bare pseudowire to 40:": (1, _ether(0x8847) / MPLS(label=99, s=1) / (b"\x45" + frame[1:])),
        "vn-tag": (1, _ether(0x8926) / (bytes(4) + typed)),
        "e-tag": (1, _ether(0x893F) / (bytes(6) + typed)),
        "hsr": (1, _ether(0x892F) / (struct.pack(">HH", len(typed) + 4, 1) + typed)),
        "security group tag": (1, _ether(0x8909) / (bytes.fromhex("010100010005") + typed)),
        "arista, 64 bits": (1, _ether(0xD28B) / (bytes.fromhex("00010010") + bytes(8) + typed)),
        "arista, 48 bits": (1, _ether(0xD28B) / (bytes.fromhex("00010020") + bytes(6) + typed)),
        "fabricpath": (1, _ether(0x8903) / (b"\0\x20" + frame)),
        "trill": (1, _ether(0x22F3) / (bytes.fromhex("002000010002") + frame)),
        "nsh": (1, _ether(0x894F) / (bytes.fromhex("0fc2020300000101") + frame)),
        "fddi": (10, b"\x50" + frame[:12] + bytes(snap)),
        "atm": (100, snap),
        "enc": (109, struct.pack("<III", family if family == 2 else 24, 1, 0) + raw),
        "pflog": (117, bytes([61, family if family == 2 else 24]) + bytes(62) + raw),
        "nflog": (239, nflog + struct.pack("<HH4xHH", 8, 1, 4 + len(raw), 9) + raw),
        "nflog big-endian": (239, nflog + struct.pack(">HH4xHH", 5, 10, 4 + len(raw), 9) + raw),
        "ppi": (192, struct.pack("<HHI", 0, 8, 1) + frame),
        "pktap": (258, struct.pack("<III96x", 108, 1, 1) + frame),
        "null with an ethertype": (0, b"\x0f\0" + typed),
        "pppoe": (1, ETHER / Dot1Q() / pppoe),
        "backbone bridge": (1, _ether(0x88E7) / (bytes(4) + bytes(ETHER / ip))),
        "pppoe link": (51, pppoe),
        "ppp": (9, struct.pack(">H", ppp) + raw),
        "ppp compressed": (9, bytes([ppp]) + raw),
        "ppp in hdlc": (50, struct.pack(">HH", 0xFF03, ppp) + raw),
        "cisco hdlc": (104, struct.pack(">HH", 0x0F00, ethertype) + raw),
        "cisco hdlc as ppp": (50, struct.pack(">HH", 0x8F00, ethertype) + raw),
        "cooked": (113, CookedLinux(lladdrtype=1, proto=ethertype) / raw),
        "cooked llc": (113, CookedLinux(lladdrtype=1, proto=4) / bytes(snap)),
        "cooked v2": (276, CookedLinuxV2(lladdrtype=1, proto=ethertype) / raw),
        "raw": (101, raw),
        "raw of one family": (228 if family == 2 else 229, raw),
        "null": (0, struct.pack("<I", family) + raw),
        "null big-endian": (0, struct.pack(">I", family) + raw),
        "loop": (108, struct.pack(">I", family) + raw),
        "wifi": (105, _wifi(FCfield=2) / snap),
        "wifi four addresses": (105, _wifi(FCfield=3, addr4=MAC) / snap),
        "wifi ht control": (105, bytes(_wifi(subtype=8, FCfield=0x81)) + bytes(6) + bytes(snap)),
        "radiotap": (127, RadioTap() / qos / snap),
        "radiotap padded": (
            127,
            bytes(RadioTap(present="TSFT+Flags", Flags=0x20) / qos) + bytes(2) + bytes(snap),
        ),
    }


def _cases():
    for name, (link, frame) in _over_every_link(V4, 0x0800, 0x21, 2).items():
        yield f"{name}, v4", link, frame, KEY4
    for name, (link, frame) in _over_every_link(V6, 0x86DD, 0x57, 30).items():
        yield f"{name}, v6", link, frame, KEY6
    chain = IP6 / IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt() / IPv6ExtHdrRouting()
    authenticated = bytes([17, 4]) + bytes(22) + bytes(UDP(**PORTS))
    for name, packet, expected in [
        ("ip options", IP(src=A4, dst=B4, options=[IPOption_NOP()] * 8) / TCP(**PORTS), KEY4),
        ("sctp", IP4 / SCTP(**PORTS), FlowKey(A4, B4, 132, 4001, 4002)),
        ("extension chain", chain / IPv6ExtHdrFragment(m=1) / UDP(**PORTS), KEY6),
        ("authentication header", IPv6(src=A6, dst=B6, nh=51) / authenticated, KEY6),
        ("first fragment", IP(src=A4, dst=B4, flags="MF") / TCP(**PORTS), KEY4),
        (
            "later fragment",
            IP(src=A4, dst=B4, frag=3, proto=17) / _PAYLOAD,
            FlowKey(A4, B4, 17, 0, 0),
        ),
        (
            "later v6 fragment",
            chain / IPv6ExtHdrFragment(offset=3, nh=17) / _PAYLOAD,
            FlowKey(A6, B6, 17, 0, 0),
        ),
        ("offload", IP(src=A4, dst=B4, len=0) / TCP(**PORTS) / _PAYLOAD, KEY4),
        ("v6 offload", IPv6(src=A6, dst=B6, plen=0) / UDP(**PORTS), KEY6),
        (
            "padding is no port",
            IP(src=A4, dst=B4, len=20, proto=6) / _PAYLOAD,
            FlowKey(A4, B4, 6, 0, 0),
        ),
        ("icmp error", IP4 / ICMP(type=3) / IP(src=B4, dst=A4) / UDP(), FlowKey(A4, B4, 1, 0, 0)),
        ("icmpv6 error", IP6 / ICMPv6DestUnreach() / V6, FlowKey(A6, B6, 58, 0, 0)),
        ("gre", IP4 / GRE() / V6, FlowKey(A4, B4, 47, 0, 0)),
        ("6in4", IP4 / V6, FlowKey(A4, B4, 41, 0, 0)),
        ("arp", ARP(hwsrc=MAC, psrc=A4, pdst=B4), "not_ip"),
        ("short ip header", IP(src=A4, dst=B4, ihl=3) / TCP(), "malformed"),
        ("short ip length", IP(src=A4, dst=B4, len=7) / TCP(), "malformed"),
        ("wrong version", IP(src=A4, dst=B4, version=5) / TCP(), "malformed"),
    ]:
        yield name, 1, ETHER / packet, expected
    yield "cut in the addresses", 1, bytes(ETHER / V4)[:30], "truncated"
    yield "cut after the ports", 1, bytes(ETHER / V4)[:38], KEY4
    yield "cut before the ports", 1, bytes(ETHER / V4)[:35], FlowKey(A4, B4, 6, 0, 0)
    yield "no bytes", 1, b"", "truncated"
    yield (
        "spanning tree",
        1,
        Dot3(src=MAC, dst=MAC) / LLC(dsap=0x42, ssap=0x42) / _PAYLOAD,
        "not_ip",
    )
    yield "macsec", 1, _ether(0x88E5) / MACsec(E=1, C=1) / _PAYLOAD, "encrypted"
    yield "beacon", 127, RadioTap() / _wifi(type=0, subtype=8) / Dot11Beacon(), "not_ip"
    yield "protected wifi", 127, RadioTap() / _wifi(FCfield=0x41) / _PAYLOAD, "encrypted"
    yield "usb", 189, _PAYLOAD * 3, "unsupported_link"


CASES = {name: (link, bytes(frame), expected) for name, link, frame, expected in _cases()}
"""By name: a link type, a frame, and its key or the reason to skip it."""
FRAME4, FRAME6 = bytes(ETHER / V4), bytes(ETHER / V6)


def _tunnelled():
    outer = ETHER / IP(src="192.0.2.1", dst="192.0.2.2")
    outer6 = ETHER / IPv6(src="2001:db8:f::1", dst="2001:db8:f::2")
    raw, size = bytes(V4), len(V4)

    def udp(port, header, inside, under=outer):
        return under / UDP(sport=50000, dport=port) / (bytes.fromhex(header) + inside)

    def erspan(kind, header):
        return (
            outer / GRE(proto=kind, seqnum_present=bool(header)) / (bytes.fromhex(header) + FRAME4)
        )

    vxlan = udp(4789, "0800000000000700", FRAME4)
    return {
        "ip in ip": outer / V4,
        "4in6": outer6 / V4,
        "gre": outer / GRE() / V4,
        "gre with options": outer / GRE(chksum_present=1, key_present=1, seqnum_present=1) / V4,
        "gre bridge": outer / GRE(proto=0x6558, key_present=1) / FRAME4,
        "erspan 1": erspan(0x88BE, ""),
        "erspan 2": erspan(0x88BE, "1000000100000000"),
        "erspan 3": erspan(0x22EB, "200000010000000000000000"),
        "erspan 3 with a platform": erspan(0x22EB, "2000000100000000000000010c00000000000000"),
        "vxlan": vxlan,
        "vxlan over v6": udp(4789, "0800000000000700", FRAME4, outer6),
        "vxlan-gpe": udp(4790, "0c00000100000700", raw),
        "geneve": udp(6081, "0000655800000700", FRAME4),
        "geneve with an option": udp(6081, "02000800000007000108010100000000", raw),
        "gtp": udp(2152, f"30ff{size:04x}00000001", raw),
        "gtp with an extension": udp(2152, f"34ff{size + 8:04x}000000010000008501000900", raw),
        "tzsp": udp(37008, "01000001000a01c501", FRAME4),
        "mpls in udp": udp(6635, "00064140", raw),
        "vxlan in tzsp": udp(37008, "0100000101", bytes(vxlan)),
    }


TUNNELLED = {name: bytes(frame) for name, frame in _tunnelled().items()}
"""Ethernet frames that each carry V4 in a tunnel."""


def pcap(frames, times=None, link=1, order="<", nano=False):
    """A pcap file. Times are in seconds; by default, one apart."""
    ticks = 10**9 if nano else 10**6
    magic = 0xA1B23C4D if nano else 0xA1B2C3D4
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link)]
    for frame, time in zip(frames, times or range(len(frames)), strict=True):
        stamp = divmod(round(time * ticks), ticks)
        parts += [struct.pack(order + "IIII", *stamp, len(frame), len(frame)), frame]
    return b"".join(parts)


@dataclass(frozen=True)
class Blocks:
    """pcapng blocks in one byte order."""

    order: str = "<"

    def block(self, kind, layout, *fields, data=b""):
        body = struct.pack(self.order + layout, *fields) + data + bytes(-len(data) % 4)
        length = struct.pack(self.order + "I", len(body) + 12)
        return struct.pack(self.order + "I", kind) + length + body + length

    def section(self, major=1):
        return self.block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, major, 0, -1)

    def interface(self, link=1, resolution=None, offset=None, snap_length=0):
        options = struct.pack(self.order + "HH5s3x", 2, 5, b"eth10")
        if resolution is not None:
            options += struct.pack(self.order + "HHB3x", 9, 1, resolution)
        if offset is not None:
            options += struct.pack(self.order + "HHq", 14, 8, offset)
        return self.block(1, "HHI", link, 0, snap_length, data=options + bytes(4))

    def packet(self, frame, ticks=0, interface=0):
        sizes = len(frame), len(frame)
        return self.block(6, "IIIII", interface, *divmod(ticks, 1 << 32), *sizes, data=frame)

    def old_packet(self, frame, ticks=0, interface=0):
        sizes = len(frame), len(frame)
        return self.block(2, "HHIIII", interface, 7, *divmod(ticks, 1 << 32), *sizes, data=frame)

    def simple_packet(self, frame, length=None):
        return self.block(3, "I", length or len(frame), data=frame)


def pcapng_of_cases():
    """Every case in one file, with an interface for each."""
    ng = Blocks()
    blocks = (
        ng.interface(link) + ng.packet(frame, 1000 * number, number)
        for number, (link, frame, _) in enumerate(CASES.values())
    )
    return ng.section() + b"".join(blocks)


@dataclass(frozen=True)
class Replay:
    times: list[float]
    keys: list[FlowKey]
    tally: Tally
    lengths: list[int] | None

    @property
    def counts(self):
        return dict(Counter(self.keys))

    @property
    def amounts(self):
        """Each flow's packets and bytes."""
        sizes = Counter()
        for key, length in zip(self.keys, self.lengths, strict=True):
            sizes[key] += length
        return {key: (packets, sizes[key]) for key, packets in self.counts.items()}

    @property
    def warnings(self):
        return "\n".join(self.tally.warnings)


def replay(*paths, **options):
    trace = open_trace(paths, TraceOptions(**options))
    batches = list(trace)
    times = [time for batch in batches for time in batch.times.tolist()]
    assert np.all(np.diff(times) >= 0) and times[:1] in ([], [0])
    assert trace.tally.packets == len(times)
    keys = [FlowKey.unpack(key) for batch in batches for key in batch.keys]
    assert all((batch.lengths is not None) == trace.has_bytes for batch in batches)
    lengths = [n for b in batches for n in b.lengths.tolist()] if trace.has_bytes else None
    assert trace.tally.bytes == sum(lengths or ())
    return Replay(times, keys, trace.tally, lengths)
