"""A cache's rows on the wire."""

import base64
import json
from contextlib import suppress

import numpy as np
import pytest

from counter_hw import FlowKey, InputError, pack_keys, wire
from counter_hw.cache.packing import pack, unpack
from estimator_service import estimate_rates
from tests.counter_hw.cache.traffic import Link

KEYS = pack_keys(
    [
        FlowKey("10.0.0.1", "10.0.0.2", 6, 443, 51000),
        FlowKey("2001:db8::1", "2001:db8:1::2", 17, 53, 40000),
        FlowKey(src="10.1.16.0/20", dport=443),
        FlowKey(dst="2001:db8::/33", proto=6),
        FlowKey(sport=1),
    ]
)


def plainly_unpacked(data):
    """As docs/protocol.md has it, for IPv4 5-tuples."""
    bits, at = "".join(f"{octet:08b}" for octet in data), 0

    def take(count):
        nonlocal at
        at += count
        return int("0" + bits[at - count : at], 2)

    def column(count):
        nonlocal at
        order, widths = take(6), []
        for _ in range(count * (order != 63)):
            widths.append(bits.index("1", at) - at + order)
            at = bits.index("1", at) + 1
        return [2**width + take(width) - 2**order for width in widths] or [0] * count

    count = take(24)
    rows = [list(row) for row in zip(*(column(count) for _ in range(4)), strict=True)]
    assert not any(column(sum(row[0] != 0 for row in rows)))
    take(-at % 8)
    rows = [row + ([0, take(32), 0, take(32), take(40)] if row[0] else [0] * 5) for row in rows]
    assert at == len(bits)
    return rows


def test_the_manual_is_enough_to_read_it():
    link = Link()
    link.run()
    reports = link.device.read().banks["cache"].reports
    assert len(reports) > 100 and plainly_unpacked(pack(reports)) == reports.tolist()


@pytest.mark.parametrize("count", [0, 1, 2, 500])
@pytest.mark.parametrize("bits", [1, 8, 33, 62])
def test_rows_come_back(count, bits):
    random = np.random.default_rng(count + bits)
    numbers = random.integers(0, 2**bits, (count, 3)) >> random.integers(0, bits, (count, 3))
    kinds = random.integers(0, 3, (count, 1))
    keys = KEYS[random.integers(0, len(KEYS), count)].view(np.int64) * (kinds > 0)
    rows = np.hstack([kinds, numbers + np.array([0, 1, 0]), keys])
    assert np.array_equal(unpack(pack(rows)), rows)


def test_damage_is_refused_or_gives_sane_rates():
    link, random = Link(rate=500), np.random.default_rng(1)
    link.run()
    sound, refused = wire.encode(link.device.read()), 0
    for _ in range(400):
        document = json.loads(sound)
        bank, part = document["banks"][0], random.choice(["reports", "entries"])
        data = bytearray(base64.b64decode(bank[part]))
        data[random.integers(min(len(data), 300))] ^= 1 << random.integers(8)
        bank[part] = base64.b64encode(data[: len(data) - (random.random() < 0.1)]).decode()
        refused += 1
        with suppress(InputError):
            snapshot = wire.decode(json.dumps(document).encode())
            rates = estimate_rates(snapshot - snapshot.at_boot())
            assert ((rates.low >= 0) & (rates.low <= rates.amounts + 1e-9)).all()
            refused -= 1
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reports": "?"}, "reports: not base64"),
        ({"entries": "////"}, "entries: it claims 16,777,215 rows"),
        ({"reports": ""}, "reports: it ends too soon"),
        ({"sram": 88}, "reports: a slot is past the last, 7"),
        ({"sram": 10**9}, "SRAM in bytes must be"),
        ({"packets": -1}, "banks.0.packets"),
    ],
)
def test_mistakes_are_named(change, message):
    link = Link()
    link.run()
    document = json.loads(wire.encode(link.device.read()))
    document["banks"][0] |= change
    with pytest.raises(InputError, match=message):
        wire.decode(json.dumps(document).encode())
