from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flow_data.key_choice import KeyChoice
from flow_data.keys import FlowKey, pack_keys, well_formed
from tests.flow_data.traces.captures import A4, B4, FRAME4, FRAME6, KEY4, KEY6, pcap
from whale_base.errors import InputError


@pytest.mark.parametrize(
    ("text", "v4", "v6"),
    [
        ("5-tuple", KEY4, KEY6),
        ("Source", FlowKey(A4), FlowKey("2001:db8::1")),
        ("dst/8", FlowKey(dst="10.0.0.0/8"), FlowKey(dst="2001:db8::/64")),
        ("host pair", FlowKey(A4, B4), FlowKey("2001:db8::1", "2001:db8::2")),
        ("pair/0/16", FlowKey("0.0.0.0/0", "0.0.0.0/0"), FlowKey("2001::/16", "2001::/16")),
        ("port", FlowKey(proto=6, dport=4002), FlowKey(proto=17, dport=4002)),
        ("sport, dport", FlowKey(sport=4001, dport=4002), FlowKey(sport=4001, dport=4002)),
    ],
)
def test_a_trace_is_keyed_as_asked(read, text, v4, v6):
    assert read(pcap([FRAME4, FRAME6]), key=text).keys == [v4, v6]


@pytest.mark.parametrize("text", ["", "src/33", "src/8/129", "src/-1", "dport/8", "prefix", "src,"])
def test_bad_choices_are_refused(text):
    with pytest.raises(InputError, match="key"):
        KeyChoice.parse(text)


def coarsened(address, lengths):
    if address is None or lengths is None:
        return None
    network = ip_network(address)
    return str(network.supernet(new_prefix=min(network.prefixlen, lengths[network.version == 6])))


@st.composite
def flow_keys(draw):
    bits = draw(st.sampled_from([32, 128]))
    prefixes = st.tuples(
        st.binary(min_size=bits // 8, max_size=bits // 8), st.just(bits) | st.integers(0, bits)
    )
    address = st.none() | prefixes.map(lambda prefix: str(ip_network(prefix, strict=False)))
    number = st.none() | st.integers(0, 255)
    return draw(st.builds(FlowKey, address, address, number, number, number))


LENGTHS = st.none() | st.tuples(st.integers(0, 32), st.integers(0, 128))


@given(
    st.lists(flow_keys(), max_size=4), st.builds(KeyChoice, LENGTHS, LENGTHS, *[st.booleans()] * 3)
)
def test_apply_matches_the_standard_library(keys, choice):
    expected = pack_keys(
        FlowKey(
            coarsened(key.src, choice.src),
            coarsened(key.dst, choice.dst),
            *(getattr(key, n) if getattr(choice, n) else None for n in ("proto", "sport", "dport")),
        )
        for key in keys
    )
    packed = pack_keys(keys)
    result = choice.apply(packed)
    assert (result == expected).all() and well_formed(result)
    assert (packed == pack_keys(keys)).all()
