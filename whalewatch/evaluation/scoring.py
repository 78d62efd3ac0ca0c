"""How far an estimate is from the simulator's exact counts."""

from dataclasses import dataclass

import numpy as np

from flow_data.keys import Keys
from flow_data.table import KeyTable
from flow_data.units import Unit
from router_sim.truth import Truth
from whale_base.arrays import Floats, largest_rows

TOP = 100
TOP_GROUPS = 20
"""How many of the largest flows, or of the largest groups, a score is about."""


@dataclass(frozen=True)
class Score:
    """Errors of one estimate. A flow that the estimate lacks counts as zero."""

    top: int
    """How many of the largest true flows `top_error` and `recall` are about."""
    top_error: float
    """Their mean relative error."""
    recall: float
    """The share of the `top` largest estimates that belong there; ties in the truth count."""
    l1_error: float
    """The sum of absolute errors over all flows, relative to all traffic."""
    l1_rate_error: float | None
    """The same against the Poisson rates, as the paper measures it, where there are any."""


def aligned(keys: Keys, amounts: Floats, truth: Truth) -> Floats:
    """Estimated `amounts` of `keys`, in the order of the truth's flows."""
    table = KeyTable.of(keys)
    return np.append(amounts, 0.0)[table.find(truth.keys)]  # an absent key finds row -1


def score(
    keys: Keys, amounts: Floats, truth: Truth, top: int = TOP, unit: Unit = "packets"
) -> Score:
    """Score estimated `amounts` (n,) of distinct `keys` (n, 5)."""
    estimate, exact = aligned(keys, amounts, truth), truth.amounts(unit)
    largest = truth.largest(top, unit)
    if len(largest) == 0:
        return Score(0, 0.0, 1.0, 0.0, None)
    top = len(largest)
    found = np.count_nonzero(exact[largest_rows(estimate, top)] >= exact[largest[-1]])
    expected = truth.expected if unit == "packets" else None
    return Score(
        top,
        float(np.mean(np.abs(estimate[largest] - exact[largest]) / exact[largest])),
        int(found) / top,
        float(np.abs(estimate - exact).sum() / exact.sum()),
        None if expected is None else float(np.abs(estimate - expected).sum() / expected.sum()),
    )
