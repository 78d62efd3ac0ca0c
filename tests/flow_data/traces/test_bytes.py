"""IP bytes, from captures and from tables."""

import struct
import subprocess
from collections import Counter

import numpy as np
import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, Jumbo

from flow_data.keys import FlowKey
from flow_data.traces import open_trace
from flow_data.traces.batch import Batch
from flow_data.traces.ordering import sort_records
from flow_data.units import MAX_LENGTH
from tests.flow_data.traces.captures import A4, A6, B4, B6, ETHER, FRAME4, FRAME6, Blocks, pcap
from tests.flow_data.traces.test_frames import needs_tshark


@pytest.mark.parametrize(
    ("packet", "on_the_wire", "length"),
    [
        (IP(src=A4, dst=B4, len=40) / TCP(), 60, 40),
        (IP(src=A4, dst=B4, len=1500) / TCP(), 1518, 1500),
        (IP(src=A4, dst=B4, len=0) / TCP(), 70_014, 70_000),
        (IP(src=A4, dst=B4, len=0) / TCP(), 2**32 - 1, MAX_LENGTH),
        (IP(src=A4, dst=B4, len=0) / TCP(), 0, 40),
        (IPv6(src=A6, dst=B6, plen=1000) / TCP(), 1054, 1040),
        (IPv6(src=A6, dst=B6, plen=0) / TCP(), 90_014, 90_000),
        (IPv6(src=A6, dst=B6, plen=0, nh=59), 60, 40),
        (
            IPv6(src=A6, dst=B6, plen=0) / IPv6ExtHdrHopByHop(options=[Jumbo(jumboplen=99_960)]),
            100_014,
            100_000,
        ),
    ],
)
def test_a_length_comes_from_the_header_or_else_the_uncut_frame(read, packet, on_the_wire, length):
    frame, ng = bytes(ETHER / packet), Blocks()
    classic = pcap([]) + struct.pack("<4I", 1, 0, len(frame), on_the_wire) + frame
    block = ng.block(6, "5I", 0, 0, 1, len(frame), on_the_wire, data=frame)
    assert read(classic, ng.section() + ng.interface() + block).lengths == [length] * 2


def test_a_records_bytes_are_shared_exactly_in_both_directions(read):
    result = read(f"src,dst,in_pkts,in_bytes,out_pkts,out_bytes\n{A4},{B4},3,1001,2,81\n")
    shares = sorted(zip((key.src for key in result.keys), result.lengths, strict=True))
    assert shares == [(A4, 333), (A4, 334), (A4, 334), (B4, 40), (B4, 41)]


def test_an_impossible_length_is_counted_whole_but_played_at_the_limit(read, save):
    table = f"src,dst,packets,bytes\n{A4},{B4},1,{10**9}\n"
    assert open_trace([save(table)]).count().bytes.tolist() == [10**9]
    result = read(table)
    assert result.lengths == [MAX_LENGTH] and "played at that length" in result.warnings


def test_one_file_without_bytes_leaves_the_trace_without(read):
    result = read(pcap([FRAME4, FRAME6]), f"src,dst\n{A4},{B4}\n")
    assert result.lengths is None and "file2: it has no bytes" in result.warnings


def test_bytes_follow_their_records_through_the_disk():
    stamps = np.random.default_rng(1).integers(0, 3000, 9000)
    records = Batch(stamps, np.zeros((9000, 5), np.uint64), np.ones((9000, 2), int), 7 * stamps)
    result = Batch.join(list(sort_records(records.pieces(700), run_length=2000)))
    assert (result.bytes == 7 * np.sort(stamps)).all()


def _tshark_bytes(path):
    """Only the IP layer's own fields are asked for, so the higher layers are turned off."""
    fields = ["ip.src", "ip.dst", "ip.proto", "ip.len", "ip.frag_offset", "data.data"]
    fields += ["ipv6.src", "ipv6.dst", "ipv6.nxt", "ipv6.plen", "ipv6.hopopts.nxt"]
    command = ["tshark", "-nr", path, "-oip.defragment:false", "-Tfields", "-Eoccurrence=f"]
    command += [f"--disable-protocol={name}" for name in ("tcp", "udp", "icmp", "icmpv6")]
    command += [f"-e{field}" for field in fields]
    flows = Counter()
    for line in subprocess.run(command, capture_output=True, check=True).stdout.splitlines():
        src, dst, proto, length, offset, payload, *ipv6, after = line.decode().split("\t")
        if ipv6[0] and not src:
            src, dst, proto, length, offset = *ipv6[:2], after or ipv6[2], int(ipv6[3]) + 40, "0"
        if src:
            ported = proto in ("6", "17") and offset == "0" and len(payload) >= 8
            ports = struct.unpack(">HH", bytes.fromhex(payload[:8])) if ported else (0, 0)
            flows[FlowKey(src, dst, int(proto), *ports)] += int(length)
    return flows


@needs_tshark
@pytest.mark.parametrize("name", ["campus_link.pcap", "datacentre.pcap.gz"])
def test_every_flow_of_the_public_captures_has_tsharks_bytes(data, name):
    table = open_trace([data / "traces" / name]).count()
    ours = dict(zip(map(FlowKey.unpack, table.keys), table.bytes.tolist(), strict=True))
    assert ours == _tshark_bytes(data / "traces" / name)
