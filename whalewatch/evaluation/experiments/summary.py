"""Means over trials, with 95% confidence intervals."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import binomtest

Row = Mapping[str, Any]

_MEASURED = ("trial", "error", "recovered", "converged")
_RESAMPLES = 2000


def summarise(rows: Sequence[Row]) -> list[Row]:
    """One row for each setting and method, from a row for each of their trials."""
    groups: dict[tuple[tuple[str, Any], ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(item for item in row.items() if item[0] not in _MEASURED)].append(row)
    return [{**dict(setting), **_intervals(group)} for setting, group in groups.items()]


def _intervals(group: list[Row]) -> Row:
    """A percentile bootstrap for the error, which is skewed, and Wilson's interval for recovery."""
    errors = np.array([row["error"] for row in group])
    resampled = np.random.default_rng(0).choice(errors, (_RESAMPLES, len(errors))).mean(axis=1)
    low, high = np.quantile(resampled, [0.025, 0.975])
    recovered = sum(row["recovered"] for row in group)
    wilson = binomtest(recovered, len(group)).proportion_ci(method="wilson")
    return {
        "trials": len(group),
        "error": float(errors.mean()),
        "error_low": float(low),
        "error_high": float(high),
        "recovery": recovered / len(group),
        "recovery_low": float(wilson.low),
        "recovery_high": float(wilson.high),
        "unconverged": sum(not row["converged"] for row in group),
    }
