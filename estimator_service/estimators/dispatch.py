"""The one entry to every estimator."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from estimator_service.estimators.graph import Graph
from estimator_service.estimators.inputs import as_counts, as_graph, require_positive
from estimator_service.estimators.measurement import Measurement
from estimator_service.estimators.options import Options
from estimator_service.estimators.result import Result
from estimator_service.estimators.solvers.convex import Deadline
from estimator_service.estimators.total import estimate_total
from whale_base.arrays import Floats
from whale_base.errors import InputError, unknown

_NOISES = ("poisson", "none")


def estimate(
    F: Any,
    y: ArrayLike,
    method: str = "pmle",
    *,
    background: bool = False,
    noise: Literal["poisson", "none"] | None = None,
    samples: ArrayLike | None = None,
    sample_probability: float | None = None,
    packets_per_count: float | None = None,
    **options: Any,
) -> Result:
    """Estimate x ≥ 0, shape (n,), from counts y, shape (m,), where E[y] = F @ x.

    F is a sparse or dense 0/1 matrix. `background` says that flows outside F add to the counts.
    `noise` says whether y is Poisson (the default of pmle and bayes) or exact; only bayes fits
    differently for it, while the others use it for the interval of the total.
    `samples`, shape (n,), `sample_probability` and `packets_per_count` are for bayes alone.
    `options` are the fields of `Options`. Bad input raises `InputError`, a `ValueError`.
    """
    settings = Options.for_method(method, options)
    if noise is None:
        noise = "poisson" if method in ("pmle", "bayes") else "none"
    if str(noise) not in _NOISES:
        raise InputError(unknown("noise", str(noise), _NOISES))
    if np.ndim(background) or background not in (False, True):
        raise InputError("background must be True or False; its level is fitted, not given")
    _check_sampling(method, samples, sample_probability, packets_per_count)
    graph = as_graph(F)
    counts = as_counts("y", y, graph.m, "row")
    sampled = None if samples is None else as_counts("samples", samples, graph.n, "column")
    known = Measurement(noise, bool(background), sampled, sample_probability, packets_per_count)
    return solve(graph, counts, method, known, settings)


def solve(graph: Graph, y: Floats, method: str, known: Measurement, settings: Options) -> Result:
    """`estimate`, for arguments that have been checked."""
    deadline = Deadline(settings.time_budget)
    if method == "bayes":
        from estimator_service.estimators.methods import bayes  # each side loads only its own

        return bayes.solve(graph, y, known, deadline)
    from estimator_service.estimators.methods import direct, pmle, ssmp

    fit = {"pmle": pmle.solve, "direct": direct.solve, "ssmp": ssmp.solve}[method]
    result = fit(graph, y, known.background, settings, deadline)
    if not result.converged and (deadline.passed or not result.warnings):
        result = replace(result, warnings=(_stop_warning(deadline, settings), *result.warnings))
    if total := estimate_total(graph, y, result.x, known.noise == "poisson"):
        result = replace(result, details={"total": total, **result.details})
    return result


def _check_sampling(
    method: str, samples: object, probability: float | None, packets_per_count: float | None
) -> None:
    if method != "bayes" and any(v is not None for v in (samples, probability, packets_per_count)):
        raise InputError(
            "samples, sample_probability and packets_per_count are for bayes; "
            f"method {method} does not use them"
        )
    if (samples is None) != (probability is None):
        raise InputError("samples and sample_probability go together; give both or neither")
    require_positive("sample_probability", probability, 1)
    require_positive("packets_per_count", packets_per_count, 2**64)


def _stop_warning(deadline: Deadline, settings: Options) -> str:
    if deadline.passed:
        return (
            f"The time budget of {settings.time_budget:g} s ran out, "
            "so this is the best answer found by then."
        )
    return "The solver could make no more progress, so this is the best answer it found."
