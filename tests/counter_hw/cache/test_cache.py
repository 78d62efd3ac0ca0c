"""The kernel against the plain reference, and both against the manual's test vectors."""

import re
import zlib
from pathlib import Path

import numpy as np
import pytest

from counter_hw.cache.cache import CacheMemory
from counter_hw.cache.outbox import Outbox
from counter_hw.cache.spec import CacheSpec
from flow_data.keys import FlowKey
from tests.counter_hw.cache import reference
from tests.counter_hw.cache.reference import ReferenceCache
from whale_base.errors import InputError

MANUAL = (Path(__file__).parents[3] / "docs" / "cache.md").read_text("utf-8")


def rows_after(heading):
    table = MANUAL.split(heading)[1].split("\n\n")[0].splitlines()[2:]
    return [re.findall(r"[\w.:]+", row) for row in table]


def vector(unit, sram, seed, index):
    """The packets of the manual's vectors, counted by the reference."""
    plain, packets = ReferenceCache(sram, unit == "bytes", seed, index), []
    for i in range(20_000):
        x = reference.draw(1, i)
        flow = (x & 0xFFFF) >> (x >> 16 & 15)
        n = 1 + (x >> 32 & 63) * (x >> 20 & 63 == 0)
        packets.append(([0, flow, 0, 1, 6 << 32], n * (40 + (x >> 54)), n))
        plain.update(*packets[-1])
    return plain, packets


@pytest.mark.parametrize("row", rows_after("| Unit | SRAM | Seed | Index"), ids=" ".join)
def test_vectors(row):
    unit, (sram, seed, index) = row[0], map(int, row[1:4])
    plain, packets = vector(unit, sram, seed, index)
    kinds = [str(sum(report[0] == kind for report in plain.reports)) for kind in range(3)]
    assert row[4:] == [*kinds, f"{zlib.crc32(plain.image()):08x}"]
    keys, lengths, segments = zip(*packets, strict=True)
    cache = CacheMemory(CacheSpec(sram, unit), seed, index)
    reports = cache.update(np.array(keys, np.uint64), None, np.array(lengths), np.array(segments))
    assert reports.tolist() == plain.reports
    assert cache.image().tobytes() == plain.image()


def test_hash_vectors():
    rows = rows_after("| Source | Destination")
    assert len(rows) == 2
    for src, dst, *numbers, seed, expected in rows:
        key = FlowKey(src, dst, *map(int, numbers)).pack().tolist()
        assert f"{reference.hash_of(key, int(seed)):016x}" == expected


@pytest.mark.parametrize("unit", ["packets", "bytes"])
def test_any_cut_into_calls_gives_the_reference(unit):
    random = np.random.default_rng(5)
    keys = random.integers(0, 2**64, (3000, 5), np.uint64)
    cache, plain = CacheMemory(CacheSpec(200, unit), 9), ReferenceCache(200, unit == "bytes", 9)
    made = []
    for size in (0, 1, 99, 255, 257, 9000, 30, 9000):
        rows = random.zipf(1.3, size) % len(keys)
        lengths = random.choice([0, 40, 1500, 2**22], size, p=[0.1, 0.4, 0.49, 0.01])
        made += cache.update(keys, rows, lengths).view(np.uint64).tolist()
        for row, length in zip(rows, lengths.tolist(), strict=True):
            plain.update(keys[row].tolist(), length)
        if size in (30, 257):
            cache.be_eager(), plain.be_eager()
    assert made == plain.reports
    assert cache.image().tobytes() == plain.image()
    assert cache.totals == (plain.packets, plain.bytes)
    entries = [entry for bucket in plain.buckets for entry in bucket]
    expected = [[slot, e.count, e.bytes] for slot, e in enumerate(entries) if e.named]
    assert Outbox(cache.spec, 1).state({0: cache.image()}, 0, 0).held[:, 1:4].tolist() == expected


def test_more_reports_than_one_pass_holds():
    keys = np.random.default_rng(0).integers(0, 2**32, (10_000, 5), np.uint64)
    ones = np.ones(len(keys), np.int64)
    reports = CacheMemory(CacheSpec(200, "bytes")).update(keys, None, 2**40 * ones, 2**30 * ones)
    sure = reports[reports[:, 0] == reference.SURE]
    assert (sure[:, 4:].view(np.uint64) == keys).all() and (sure[:, 3] == 2**40).all()


@pytest.mark.parametrize(("unit", "sram"), [("packets", 4096), ("bytes", 4096), ("bytes", 88)])
def test_every_bit_is_charged(unit, sram):
    spec = CacheSpec(sram, unit)
    image = CacheMemory(spec).image()
    assert image.shape[1] * 8 <= 512
    assert sram - image.shape[1] < image.size + 4 * 8 == spec.sram_bytes <= sram


def test_mistakes():
    keys, cache = np.zeros((2, 5), np.uint64), CacheMemory(CacheSpec(unit="bytes"))
    with pytest.raises(InputError, match="one length for each packet"):
        cache.update(keys)
    with pytest.raises(InputError, match="segments must be from 1"):
        cache.update(keys, None, np.ones(2), np.zeros(2))
    with pytest.raises(InputError, match="SRAM in bytes must be a whole number from 96"):
        CacheSpec(64)
    with pytest.raises(InputError, match="entries in all"):
        CacheSpec(1 << 20, caches=100)
