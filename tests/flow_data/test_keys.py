from ipaddress import ip_network

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from counter_hw import FlowKey, InputError, pack_keys
from flow_data.keys import key_bytes, well_formed
from flow_data.table import KeyTable


@st.composite
def flow_keys(draw):
    version = draw(st.sampled_from([4, 6]))
    bits = {4: 32, 6: 128}[version]

    def address():
        network = (draw(st.ip_addresses(v=version)), draw(st.integers(0, bits)))
        return draw(
            st.sampled_from([None, str(network[0]), str(ip_network(network, strict=False))])
        )

    numbers = [draw(st.none() | st.integers(0, top)) for top in (255, 65535, 65535)]
    return FlowKey.unpack(FlowKey(address(), address(), *numbers).pack())


@given(flow_keys())
def test_a_key_survives_packing_and_its_id(key):
    assert FlowKey.unpack(key.pack()) == key == FlowKey.from_id(key.id)
    assert well_formed(pack_keys([key]))
    assert "/" not in key.id


@given(flow_keys(), st.integers(0, 4), st.integers(0, 63))
def test_well_formed_keys_are_exactly_those_that_round_trip(key, word, bit):
    words = key.pack()
    words[word] ^= np.uint64(1 << bit)
    try:
        round_trips = np.array_equal(FlowKey.unpack(words).pack(), words)
    except ValueError:
        round_trips = False
    assert well_formed(words[None]) == round_trips


def test_the_layout():
    words = FlowKey("10.0.0.1", "10.0.0.2", 6, 443, 51000).pack()
    assert words.tolist() == [0, 0x0A000001, 0, 0x0A000002, 0x06_01BB_C738]


@pytest.mark.parametrize(
    ("key", "size"),
    [
        (FlowKey("10.0.0.1", "10.0.0.2", 6, 1, 2), 13),
        (FlowKey("::1", "::2", 6, 1, 2), 37),
        (FlowKey(src="10.0.0.0/20"), 3),
        (FlowKey(proto=6, dport=80), 3),
    ],
)
def test_a_key_costs_the_bytes_of_its_fields(key, size):
    assert key_bytes(pack_keys([key, key]), np.array([1, 2])) == 3 * size


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (FlowKey("10.0.0.256"), "not an IP address"),
        (FlowKey("10.0.0.1", "::1"), "mix IPv4 and IPv6"),
        (FlowKey(sport=65536), "sport must be"),
    ],
)
def test_a_bad_key_is_refused(key, cause):
    with pytest.raises(InputError, match=cause):
        key.pack()


@pytest.mark.parametrize("flow_id", ["", "whale", "1.1.1.1-2.2.2.2-6-1", "1.1.1.1-any-x-1-1"])
def test_a_bad_id_is_refused(flow_id):
    with pytest.raises(InputError, match="not a flow id"):
        FlowKey.from_id(flow_id)


def test_the_table_numbers_and_counts_like_a_dict():
    keys = np.random.default_rng(0).integers(0, 5, (20_000, 5), np.uint64)
    table, plain = KeyTable(), {}
    for batch in np.array_split(keys, 7):
        table.add(batch)
    for key in map(tuple, keys.tolist()):
        plain[key] = plain.get(key, 0) + 1
    assert list(map(tuple, table.keys.tolist())) == list(plain)
    assert table.counts.tolist() == list(plain.values())
    assert table.find(np.stack([table.keys[7], table.keys[7] + 9])).tolist() == [7, -1]
