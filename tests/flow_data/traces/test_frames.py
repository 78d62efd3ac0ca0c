import shutil
import subprocess

import pytest

from flow_data.keys import FlowKey
from tests.flow_data.traces.captures import CASES, FRAME6, pcap, pcapng_of_cases, replay

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


@pytest.mark.parametrize("name", CASES)
def test_a_frame_gives_its_key_or_a_reason(read, name):
    link, frame, expected = CASES[name]
    result = read(pcap([FRAME6], [0]), pcap([frame], [1], link=link))
    assert [*result.keys[1:], *result.tally.skipped] == [expected]
    assert result.tally.frames == 2


def test_no_snap_length_gives_a_wrong_address_or_port(read):
    for link, frame, key in CASES.values():
        if isinstance(key, FlowKey):
            result = read(pcap([frame[:size] for size in range(len(frame) + 1)], link=link))
            assert result.tally.frames == len(frame) + 1
            assert set(result.tally.skipped) == {"truncated"}
            assert {(k.src, k.dst) for k in result.keys} == {(key.src, key.dst)}
            assert {(k.sport, k.dport) for k in result.keys} <= {(key.sport, key.dport), (0, 0)}


def test_lost_ports_and_unknown_links_are_reported(read):
    assert "without their ports" in read(pcap([CASES["cut before the ports"][1]])).warnings
    assert "link type 189" in read(pcap([FRAME6]), pcap([CASES["usb"][1]], link=189)).warnings
    assert read(pcap([CASES["later fragment"][1]])).warnings == ""


def tshark(path, *arguments):
    command = [
        "tshark",
        "-n",
        "-r",
        path,
        "-o",
        "ip.defragment:false",
        "-o",
        "ipv6.defragment:false",
    ]
    return subprocess.run([*command, *arguments], capture_output=True, check=True).stdout


@needs_tshark
def test_tshark_finds_the_same_flows(save):
    capture = save(pcapng_of_cases())
    fields = ["frame.time_epoch", "ip.proto", "ipv6.nxt"]
    for side in ("src", "dst"):
        fields += [
            f"ip.{side}",
            f"ipv6.{side}",
            *(f"{p}.{side}port" for p in ("tcp", "udp", "sctp")),
        ]
    export = tshark(capture, "-Tfields", "-Eheader=y", *(f"-e{field}" for field in fields))
    theirs, ours = (
        {round(time * 1000): key for time, key in zip(result.times, result.keys, strict=True)}
        for result in (replay(save(export)), replay(capture))
    )
    differing = {name for at, name in enumerate(CASES) if theirs.get(at) != ours.get(at)}
    # These fields do not tell what follows the extension headers of a later fragment,
    # and tshark 4.0 does not look inside an IPv6 packet of length 0.
    # It also takes NFLOG's byte order from the file, and a bare frame to 4x: for IPv4.
    differing -= {name for name in CASES if "nflog big" in name or "pseudowire to" in name}
    assert len(theirs) > 100 and differing <= {"later v6 fragment", "v6 offload"}
