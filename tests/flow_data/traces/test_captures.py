"""The pcap and pcapng containers, plain and compressed."""

import bz2
import gzip
import json
import lzma
import struct

import pytest
import zstandard

from flow_data.keys import FlowKey, pack_keys
from flow_data.traces import looks_like_trace, open_trace
from flow_data.traces.batch import BATCH
from tests.flow_data.traces.captures import CASES, FRAME4, FRAME6, KEY4, KEY6, V4, Blocks, pcap
from whale_base.errors import InputError

LE, BE = Blocks("<"), Blocks(">")
START = LE.section() + LE.interface()
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}


def test_every_public_sample_matches_tshark(data):
    for name, expected in json.loads((data / "expected.json").read_text()).items():
        assert looks_like_trace(data / name), name
        trace = open_trace([data / name])
        table = trace.count()
        found = {"frames": trace.tally.frames, "packets": trace.tally.packets, "flows": len(table)}
        largest = expected.pop("largest", [])
        assert expected.items() <= found.items(), name
        rows = table.find(pack_keys(FlowKey(*flow[:5]) for flow in largest))
        assert (rows >= 0).all() and table.counts[rows].tolist() == [f[5] for f in largest], name
        assert sum(map(len, trace)) == expected["packets"], name


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("nano", "tick"), [(False, 1e-6), (True, 1e-9)])
def test_pcap_variants(read, order, nano, tick):
    result = read(pcap([FRAME4, FRAME6], [1000, 1002 + tick], order=order, nano=nano))
    assert result.keys == [KEY4, KEY6]
    assert result.times[1] == pytest.approx(2 + tick, abs=1e-12)


def test_pcap_link_field_may_announce_a_checksum(read):
    assert read(pcap([FRAME4 + bytes(4)], link=0x24000001)).keys == [KEY4]


def test_pcap_files_joined_with_cat(read):
    joined = pcap([FRAME4], [5]) + pcap([bytes(V4)], [6], link=101, order=">", nano=True)
    assert read(joined).times == [0, 1]


def test_pcapng_interfaces_keep_their_own_link_resolution_and_offset(read):
    result = read(
        LE.section()
        + LE.interface(1)
        + LE.interface(101, resolution=9, offset=100)
        + LE.packet(FRAME6, 100_000_000)
        + LE.block(5, "III", 0, 0, 0)
        + LE.packet(bytes(V4), 1_000_000_001, interface=1)
        + LE.old_packet(bytes(V4), 2_000_000_000, interface=1)
        + BE.section()
        + BE.interface(101, resolution=0x80 | 10, offset=-1000)
        + BE.block(0x40000BAD, "I", 1, data=b"custom")
        + BE.interface(1, resolution=0)
        + BE.packet(bytes(V4), 1103 * 1024 + 512)
        + BE.old_packet(FRAME6, 104, interface=1)
    )
    assert result.keys == [KEY6, KEY4, KEY4, KEY4, KEY6]
    assert result.times == [0, 1.000000001, 2, 3.5, 4]
    assert result.warnings == ""


def test_simple_blocks_have_no_time_and_their_padding_is_no_data(read):
    result = read(START + LE.simple_packet(FRAME4) * 3)
    assert (result.keys, result.times) == ([KEY4] * 3, [0, 0.001, 0.002])
    assert "no usable timestamp" in result.warnings
    short = LE.section() + LE.interface(snap_length=37) + LE.simple_packet(FRAME4[:37], 54)
    assert read(short).keys[0].sport == 0


@pytest.mark.parametrize(
    "interface", [{"resolution": 127}, {"resolution": 0}, {"offset": -(2**63)}]
)
def test_impossible_times_count_as_missing(read, interface):
    result = read(LE.section() + LE.interface(**interface) + LE.packet(FRAME4, 2**64 - 1))
    assert result.keys == [KEY4] and "no usable timestamp" in result.warnings


@pytest.mark.parametrize("whole", [pcap([FRAME4] * 2), START + LE.packet(FRAME4) * 2], ids=len)
def test_a_last_record_cut_off_anywhere_keeps_the_rest(read, whole):
    for missing in range(1, 70):
        result = read(whole[:-missing])
        assert result.keys == [KEY4] and "cut off" in result.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            pcap([FRAME4]) + struct.pack("<4I", 0, 0, 2**32 - 1, 60),
            "frame 2, at byte 94, claims 4,2",
        ),
        (START + struct.pack("<3I", 6, 2**31, 0), "byte 64 has an impossible length"),
        (START + struct.pack("<3I", 6, 0, 0), "impossible length"),
        (START + LE.packet(FRAME4)[:-1] + b"\1", "two different lengths"),
        (START + LE.packet(FRAME4, interface=1), "never described"),
        (START + BE.section() + BE.packet(FRAME4), "never described"),
        (START + LE.block(6, "5I", 0, 0, 0, 999, 999), "shorter than the packet"),
        (LE.section(major=2), "version 2.0"),
        (pcap([])[:10], "header is cut off"),
        (b"", "empty"),
        (bytes(range(256)), "neither a pcap"),
        (b"\x0c\xa5\x01\x00", "nfdump -r FILE -o json"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "3 times over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=f"file1: .*{message}"):
        read(content)


def test_a_header_alone_is_an_empty_trace(read):
    assert read(pcap([])).tally.frames == read(START).tally.frames == 0


@pytest.mark.parametrize("kind", COMPRESSORS)
def test_compression(read, kind):
    compress, plain = COMPRESSORS[kind], pcap([frame for _, frame, _ in CASES.values()])
    expected = read(plain).keys
    assert read(compress(plain)).keys == expected
    members = read(compress(plain[:999]) + compress(b"") + compress(plain[999:]) + bytes(8))
    assert members.keys == expected and f"{kind} data" not in members.warnings
    cut = read(compress(plain[:3000]) + compress(plain[3000:])[:-40])
    assert cut.keys and cut.keys == expected[: len(cut.keys)]
    assert f"the {kind} data is cut off" in cut.warnings
    assert "is ignored" in read(compress(plain) + b"trailer").warnings
    damaged = bytearray(compress(plain))
    damaged[-6] ^= 0xFF
    with pytest.raises(InputError, match=f"{kind} data is damaged"):
        read(damaged)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, COMPRESSORS["zstd"]], ids=["", "gz", "zst"])
def test_long_files_come_in_bounded_batches_that_stay_intact(save, pack):
    thrice = LE.packet(FRAME4) * 2 + LE.packet(FRAME6)
    giant = LE.packet(FRAME6 + bytes(5_000_000))
    trace = open_trace([save(pack(START + thrice * 30_000 + giant + thrice))])
    batches = list(trace)
    assert 1 < len(batches) < 20 and max(map(len, batches)) <= BATCH
    assert sum((batch.keys == KEY6.pack()).all(axis=1).sum() for batch in batches) == 30_002
    assert trace.tally.frames == 90_004
