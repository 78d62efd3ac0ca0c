"""The flows of a synthetic source: their keys, and their rates per unit of the source's rate."""

from ipaddress import ip_network

import numpy as np

from flow_data.fields import five_tuples
from flow_data.keys import Keys
from router_sim.scenario.model import Scenario
from router_sim.scenario.sources import Churn, Flow, Source, Whales, Zipf
from router_sim.traffic.schedule import schedule
from whale_base.arrays import Floats, Words

_SERVICE_PORTS = (443, 443, 443, 80, 22, 53, 445, 3306, 5432, 8080)
# Private and documentation ranges: (source, destination) for each IP version.
_NETWORKS = {4: ("10.0.0.0/8", "172.16.0.0/12"), 6: ("2001:db8:a::/48", "2001:db8:b::/48")}


def draw_keys(source: Source, rng: np.random.Generator) -> Keys:
    """A key for each flow: the source's fields where it gives them, random ones elsewhere."""
    n = source.flows
    version = ip_network(source.src or source.dst or _NETWORKS[4][0]).version
    src = _addresses(source.src or _NETWORKS[version][0], n, rng)
    dst = _addresses(source.dst or _NETWORKS[version][1], n, rng)
    proto, sport, dport = (
        drawn if given is None else np.full(n, given)
        for given, drawn in (
            (source.proto, rng.choice((6, 6, 6, 17), n)),
            (source.sport, rng.choice(_SERVICE_PORTS, n)),
            (source.dport, rng.integers(32768, 65536, n)),
        )
    )
    return five_tuples(src, dst, version == 6, proto, sport, dport)


def draw_weights(source: Source, rng: np.random.Generator) -> Floats:
    """Each flow's rate as a multiple of the source's `rate`, at time 0."""
    ranks = np.arange(1.0, source.flows + 1)
    match source:
        case Flow():
            return np.ones(1)
        case Zipf(exponent=exponent):
            weights: Floats = ranks**-exponent
            return weights / float(weights.sum())
        case Whales(whales=whales, exponent=exponent):
            minnows = np.abs(rng.normal(0, source.minnow_rate, source.flows - whales))
            return np.concatenate([ranks[:whales] ** -exponent, minnows / source.rate])
        case Churn():
            return np.zeros(source.flows)


def _addresses(prefix: str, n: int, rng: np.random.Generator) -> Words:
    """Random addresses under a prefix, as high and low words, shape (n, 2)."""
    network = ip_network(prefix)
    base, free = (
        np.array(divmod(int(address), 1 << 64), np.uint64)
        for address in (network.network_address, network.hostmask)
    )
    addresses: Words = base | rng.integers(0, 2**64, (n, 2), np.uint64) & free
    return addresses


def peak_packets(scenario: Scenario, seconds: float) -> float:
    """About the most synthetic packets that `seconds` of a scenario can hold."""
    packets = 0.0
    for source in scenario.sources:
        changes = (change for change in scenario.timeline if change.source == source.name)
        pieces = [piece for piece in schedule(source.rate, changes) if piece.start < seconds]
        ends = [piece.start for piece in pieces[1:]] + [seconds]
        area = sum(
            max(p.rate, p.peak) * (end - p.start) for p, end in zip(pieces, ends, strict=False)
        )
        weights = draw_weights(source, np.random.default_rng(0))
        packets += area * (source.alive if isinstance(source, Churn) else float(weights.sum()))
    return packets
