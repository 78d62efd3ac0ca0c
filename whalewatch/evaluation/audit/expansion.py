"""How far a wiring is from perfect expansion: ε, the largest 1 - |N(S)| / (d·|S|) over sets S."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from whale_base.arrays import Ints
from whale_base.kernels import kernel

EXACT_STEPS = 4e8
"""Every set is tried if their number times the degree is at most this."""
_SEARCH_STEPS = 3e8


@dataclass(frozen=True, eq=False)
class Expansion:
    """The worst set found. Unless the search was `exact`, `epsilon` is a lower bound on ε."""

    flows: Ints
    reached: int
    epsilon: float
    exact: bool


def worst_set(columns: Ints, counters: int, size: int, rng: np.random.Generator) -> Expansion:
    """Look among sets of at most `size` flows. `columns` has shape (n, d)."""
    n, d = columns.shape
    size = min(size, n)
    exact = _few_sets(n, size, d)
    if exact:
        flows = _try_every_set(columns, counters, size)
    else:
        flows = search(columns, counters, size, rng)
    reached = len(np.unique(columns[flows]))
    return Expansion(flows, reached, 1 - reached / (d * len(flows)), exact)


def typical_epsilon(columns: Ints, size: int, rng: np.random.Generator, sets: int = 100) -> float:
    """The mean shortfall of random sets of `size` flows."""
    size = min(size, len(columns))
    drawn = (columns[rng.choice(len(columns), size, replace=False)] for _ in range(sets))
    return float(np.mean([1 - len(np.unique(own)) / own.size for own in drawn]))


def search(columns: Ints, counters: int, size: int, rng: np.random.Generator) -> Ints:
    """The worst set that greedy growth and swaps find, from the closest flows and random ones."""
    n, d = columns.shape
    members = np.argsort(columns, axis=None, kind="stable") // d
    starts = np.concatenate([[0], np.cumsum(np.bincount(columns.ravel(), minlength=counters))])
    tries = int(np.clip(_SEARCH_STEPS / (4 * size * (n + n * d * d / counters)), 1, 2 * n))
    firsts = np.concatenate([_closest_flows(columns), rng.permutation(n)])[:tries]
    sets = [_grow(columns, starts, members, first, size) for first in firsts]
    return min(sets, key=lambda flows: len(np.unique(columns[flows])) / len(flows))


def _few_sets(n: int, size: int, degree: int) -> bool:
    steps = 0
    for members in range(1, size + 1):
        steps += degree * math.comb(n, members)
        if steps > EXACT_STEPS:
            return False
    return True


def _closest_flows(columns: Ints, count: int = 4) -> Ints:
    """Flows that share the most counters with their successor in dictionary order."""
    order = np.lexsort(columns.T)
    shared = (columns[order[:-1]] == columns[order[1:]]).sum(axis=1)
    return order[np.argsort(-shared, kind="stable")[:count]]


@kernel
def _try_every_set(columns: Ints, counters: int, size: int) -> Ints:
    """A depth-first walk over all sets, each one flow away from the last."""
    uses, chosen = np.zeros(counters, np.int64), np.zeros(size, np.int64)
    best, least = chosen[:1].copy(), np.inf
    depth, flow, reached = 0, 0, 0
    while depth > 0 or flow < len(columns):
        if depth < size and flow < len(columns):
            chosen[depth] = flow
            depth += 1
            for wire in range(columns.shape[1]):
                reached += uses[columns[flow, wire]] == 0
                uses[columns[flow, wire]] += 1
            if reached < least * depth:
                best, least = chosen[:depth].copy(), reached / depth
        else:
            depth -= 1
            flow = chosen[depth]
            for wire in range(columns.shape[1]):
                uses[columns[flow, wire]] -= 1
                reached -= uses[columns[flow, wire]] == 0
        flow += 1
    return best


@kernel
def _grow(columns: Ints, starts: Ints, members: Ints, first: int, size: int) -> Ints:
    """Add the flow that brings the fewest new counters; once full, swap out the loosest."""
    uses = np.zeros(len(starts) - 1, np.int64)
    covered = np.zeros(len(columns), np.int16)  # of each flow's counters; far below 0 if chosen
    chosen, count, reached = np.zeros(size, np.int64), 0, 0
    best, least, flow = chosen[:1].copy(), np.inf, first
    for step in range(4 * size):
        chosen[count] = flow
        count += 1
        reached += _toggle(columns, starts, members, uses, covered, flow, 1)
        if reached < least * count:
            best, least = chosen[:count].copy(), reached / count
        if count < size:
            flow = int(covered.argmax())
            continue
        out, most_own = 0, -1
        for offset in range(size):  # starting elsewhere each time varies the choice among equals
            place, own = (step + offset) % size, 0
            for counter in columns[chosen[place]]:
                own += uses[counter] == 1
            if own > most_own:
                out, most_own = place, own
        dropped = chosen[out]
        count -= 1
        chosen[out] = chosen[count]
        reached += _toggle(columns, starts, members, uses, covered, dropped, -1)
        held, covered[dropped] = covered[dropped], -1
        flow = int(covered.argmax())
        covered[dropped] = held
    return best


@kernel
def _toggle(
    columns: Ints,
    starts: Ints,
    members: Ints,
    uses: Ints,
    covered: NDArray[np.int16],
    flow: int,
    sign: int,
) -> int:
    """Put a flow in the set (sign 1) or take it out (-1); return the change in counters reached."""
    change = 0
    covered[flow] -= 1000 * sign
    for counter in columns[flow]:
        uses[counter] += sign
        if uses[counter] == (sign > 0):
            change += sign
            for other in members[starts[counter] : starts[counter + 1]]:
                covered[other] += sign
    return change
