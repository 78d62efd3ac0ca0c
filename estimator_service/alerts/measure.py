"""The rates that a rule watches, read from a window's estimate."""

from collections.abc import Collection
from ipaddress import IPv4Network, IPv6Network

import numpy as np
from numpy.typing import NDArray

from estimator_service.alerts.rules import Rule
from estimator_service.queries.changes import Level
from estimator_service.queries.rates import find
from estimator_service.queries.solver import Solved
from estimator_service.rates import Rates
from flow_data import layout
from flow_data.keys import FlowKey, Keys

MAX_FIRING = 100

_Mask = NDArray[np.bool_]
_WELL_SAMPLED = 10


def measure(rule: Rule, solved: Solved, firing: Collection[str]) -> dict[str, Level]:
    """The level of each subject that is `firing` or might start to: a flow id, or prefixes."""
    if rule.is_sum:
        return {rule.prefixes: _sum(solved, _matches(rule, solved.rates.keys))}
    rates = solved.rates
    if rule.flow is not None:
        return {rule.flow: _level(rates, rule.flow)}
    largest = (FlowKey.unpack(rates.keys[row]).id for row in rates.largest(MAX_FIRING))
    return {flow: _level(rates, flow) for flow in dict.fromkeys([*firing, *largest])}


def _level(rates: Rates, flow: str) -> Level:
    row = find(rates.keys, FlowKey.from_id(flow))
    return Level() if row is None else Level.of(rates.flow(row))


def _sum(solved: Solved, chosen: _Mask) -> Level:
    """The rate of the chosen flows, and of the flows like them that were never sampled.

    A flood of small flows is mostly missing from the candidates. So only large flows are taken
    from the estimate, and the samples of all others are scaled up, which misses none on average.
    """
    rates, share = solved.rates, solved.probability
    rest = np.zeros(3)
    if share:
        small = chosen & (rates.packets * share < _WELL_SAMPLED)
        chosen = chosen & ~small
        samples = float(solved.sampled[small].sum())
        # An interval for a Poisson mean from the square root, whose deviation is near 1/2.
        bounds = max(samples**0.5 - 0.98, 0) ** 2, ((samples + 1) ** 0.5 + 0.98) ** 2
        rest = np.array([samples, *bounds]) / share
    rate, low, high = (
        None if packets is None else float(packets[chosen].sum() + extra) / rates.seconds
        for packets, extra in zip((rates.packets, rates.low, rates.high), rest, strict=True)
    )
    return Level(rate=rate or 0.0, low=low, high=high)


def _matches(rule: Rule, keys: Keys) -> _Mask:
    chosen = np.ones(len(keys), bool)
    if rule.src:
        chosen &= within(keys, rule.src, source=True)
    if rule.dst:
        chosen &= within(keys, rule.dst, source=False)
    if rule.prefix:
        chosen &= within(keys, rule.prefix, source=True) | within(keys, rule.prefix, source=False)
    return chosen


def within(keys: Keys, network: IPv4Network | IPv6Network, source: bool) -> _Mask:
    """Which of `keys` (n, 5) have a source, or a destination, that lies wholly in `network`."""
    word, absent, shift = (
        (0, layout.NO_SRC, layout.SRC_CUT_SHIFT)
        if source
        else (2, layout.NO_DST, layout.DST_CUT_SHIFT)
    )
    mask, address = (
        np.array(divmod(int(value), 1 << 64), np.uint64)
        for value in (network.netmask, network.network_address)
    )
    meta = keys[:, 4]
    inside: _Mask = (keys[:, word : word + 2] & mask == address).all(axis=1)
    inside &= meta & (absent | layout.IPV6) == (layout.IPV6 if network.version == 6 else 0)
    inside &= meta >> shift & 0xFF <= network.max_prefixlen - network.prefixlen
    return inside
