"""The rates that a rule watches, read from a window's estimate."""

from collections.abc import Collection

import numpy as np

from estimator_service.alerts.rules import Rule
from estimator_service.decoding.rates import Rates
from estimator_service.queries.changes import Level
from estimator_service.queries.rates import find
from estimator_service.queries.solver import Solved
from flow_data.fields import within
from flow_data.keys import FlowKey, Keys
from whale_base.arrays import Mask

MAX_FIRING = 100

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


def _sum(solved: Solved, chosen: Mask) -> Level:
    """The rate of the chosen flows, and of the flows like them that were never sampled.

    A flood of small flows is mostly missing from the candidates. So only large flows are taken
    from the estimate, and the samples of all others are scaled up, which misses none on average.
    """
    rates, share = solved.rates, solved.probability
    rest = np.zeros(3)
    if share:
        small = chosen & (rates.amounts * share < _WELL_SAMPLED)
        chosen = chosen & ~small
        samples = float(solved.sampled[small].sum())
        # An interval for a Poisson mean from the square root, whose deviation is near 1/2.
        bounds = max(samples**0.5 - 0.98, 0) ** 2, ((samples + 1) ** 0.5 + 0.98) ** 2
        rest = np.array([samples, *bounds]) / share
    rate, low, high = (
        None if packets is None else float(packets[chosen].sum() + extra) / rates.seconds
        for packets, extra in zip((rates.amounts, rates.low, rates.high), rest, strict=True)
    )
    return Level(rate=rate or 0.0, low=low, high=high)


def _matches(rule: Rule, keys: Keys) -> Mask:
    chosen = np.ones(len(keys), bool)
    if rule.src:
        chosen &= within(keys, "src", rule.src)
    if rule.dst:
        chosen &= within(keys, "dst", rule.dst)
    if rule.prefix:
        chosen &= within(keys, "src", rule.prefix) | within(keys, "dst", rule.prefix)
    return chosen
