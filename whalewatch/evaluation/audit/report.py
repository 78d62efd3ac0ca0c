"""Everything that an audit finds, as one record."""

import math
from dataclasses import dataclass

import numpy as np

from counter_hw import parvaresh_vardy
from counter_hw.wiring import Wiring
from router_sim.truth import Truth
from whale_base.errors import InputError, require_range
from whalewatch.evaluation.audit import bounds
from whalewatch.evaluation.audit.expansion import typical_epsilon, worst_set
from whalewatch.evaluation.audit.isometry import Ratios, rip1_ratios

MAX_WHALES = 2000
MAX_WIRES = 1 << 24
EPSILON = 1 / 16


@dataclass(frozen=True)
class Degrees:
    """Counters a flow, flows a counter, and flows whose counters are all another flow's too."""

    left: int
    right_least: int
    right_mean: float
    right_most: int
    indistinguishable_flows: int


@dataclass(frozen=True)
class ExpansionReport:
    """ε over sets of at most `up_to` flows: exact, or else a lower bound."""

    up_to: int
    epsilon: float
    exact: bool
    worst_set_flows: int
    worst_set_counters: int
    random_sets: float
    proven_up_to: int | None
    proven_epsilon: float | None
    """What the construction guarantees, where it guarantees anything."""


@dataclass(frozen=True)
class Hypothesis:
    """One of the paper's assumptions. `holds` is None where the audit cannot tell."""

    needed_by: str
    claim: str
    holds: bool | None
    evidence: str


@dataclass(frozen=True)
class Bound:
    """A bound on the relative ℓ1 risk (None if infinite), beside the risk measured."""

    estimator: str
    theorem: str
    bound: float | None
    applies: bool | None
    measured: bounds.Risk


@dataclass(frozen=True)
class Audit:
    """The findings for one wiring and one traffic."""

    wiring: Wiring
    flows: int
    whales: int
    seconds: float
    trials: int
    table_bytes: int
    degrees: Degrees
    expansion: ExpansionReport
    rip1: Ratios
    hypotheses: list[Hypothesis]
    bounds: list[Bound]


def audit(
    wiring: Wiring, truth: Truth, seconds: float, whales: int, trials: int, seed: int
) -> Audit:
    """Audit `wiring` over the truth's flows at their mean rates, for T = `seconds`."""
    rates = (truth.packets if truth.expected is None else truth.expected) / truth.seconds
    n = len(rates)
    if not rates.sum() > 0:
        raise InputError("there is no traffic to audit a wiring for")
    require_range("whales", whales, 1, min(n, MAX_WHALES))
    require_range("flows times degree", n * wiring.degree, 1, MAX_WIRES)
    rng = np.random.default_rng(seed)
    matrix = wiring.matrix(truth.keys, truth.keys)
    columns = matrix.indices.astype(np.int64).reshape(n, -1)
    traffic = bounds.Traffic(matrix, columns, rates, seconds, whales)
    loads = np.bincount(columns.ravel(), minlength=wiring.counters)
    copies = np.unique(columns, axis=0, return_counts=True)[1]
    degrees = Degrees(
        wiring.degree,
        int(loads.min()),
        float(loads.mean()),
        int(loads.max()),
        int(copies[copies > 1].sum()),
    )
    size = min(2 * whales, n)
    worst = worst_set(columns, wiring.counters, size, rng)
    expansion = ExpansionReport(
        size,
        worst.epsilon,
        worst.exact,
        len(worst.flows),
        worst.reached,
        typical_epsilon(columns, size, rng),
        *_guarantee(wiring, n),
    )
    hypotheses = _hypotheses(traffic, degrees, expansion)
    applies = hypotheses[0].holds if hypotheses[1].holds else False
    return Audit(
        wiring,
        n,
        whales,
        seconds,
        trials,
        wiring.table_bytes(n),
        degrees,
        expansion,
        rip1_ratios(columns, size, worst.flows, rng),
        hypotheses,
        _bounds(traffic, applies, trials, rng),
    )


def _guarantee(wiring: Wiring, flows: int) -> tuple[int, float] | tuple[None, None]:
    if wiring.kind == "parvaresh-vardy":
        up_to, epsilon = parvaresh_vardy.guarantee(flows, wiring.counters, wiring.degree)
        if epsilon < 1:
            return up_to, epsilon
    return None, None


def _hypotheses(
    traffic: bounds.Traffic, degrees: Degrees, expansion: ExpansionReport
) -> list[Hypothesis]:
    (m, n), k, epsilon = traffic.F.shape, traffic.whales, expansion.epsilon
    proven = (expansion.proven_up_to or 0) >= 2 * k and (expansion.proven_epsilon or 0) < EPSILON
    expands = False if epsilon >= EPSILON else True if expansion.exact or proven else None
    load = degrees.right_most * float(traffic.tail.max(initial=0))
    smallest, counts, needed = (
        float(np.sort(traffic.rates)[-k]),
        traffic.seconds / m * load,
        math.log(m * n) / 2,
    )
    found = f"ε {'=' if expansion.exact else '≥'} {epsilon:.3f}"
    return [
        Hypothesis("every bound", "a (2k, 1/16)-expander", expands, found),
        Hypothesis("every bound", "k ≤ n/4", 4 * k <= n, f"k = {k:,}, n = {n:,}"),
        Hypothesis(
            "Algorithm 1",
            "smallest whale > 9·D·largest minnow",
            smallest > 9 * load,
            f"{smallest:.3g} against {9 * load:.3g} packets/s",
        ),
        Hypothesis(
            "Algorithm 1",
            "(T/m)·D·largest minnow ≥ log(mn)/2",
            counts >= needed,
            f"{counts:.3g} against {needed:.3g}",
        ),
    ]


def _bounds(
    traffic: bounds.Traffic, applies: bool | None, trials: int, rng: np.random.Generator
) -> list[Bound]:
    measured = bounds.direct_risk(traffic, trials, rng)
    found = [
        Bound("direct, full", "direct method", bounds.direct_bound(traffic), applies, measured)
    ]
    for mode in ("sliced", "scatter"):
        measured = bounds.pmle_risk(traffic, mode, trials, rng, as_in_theorem=True)
        theorems = ("oracle inequality", "ℓ1 form")
        for theorem, bound in zip(theorems, bounds.pmle_bounds(traffic, mode), strict=True):
            finite = bound if math.isfinite(bound) else None
            found.append(Bound(f"ℓ0 pMLE, {mode}", theorem, finite, applies, measured))
        measured = bounds.pmle_risk(traffic, mode, trials, rng, as_in_theorem=False)
        found.append(Bound(f"default pMLE, {mode}", "none", None, False, measured))
    return found
