"""Empirical Bayes: each flow's posterior from the counters and its samples, with an interval.

`model` poses the problem. `fit` alternates belief propagation (`messages`) with learning the
`prior` and the `background`. `kin_fit` sharpens the priors where keys are related, and `answer`
decides how far to trust the outcome.
"""

import numpy as np

from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Measurement, Weights
from estimator_service.estimators.methods.bayes.answer import answer
from estimator_service.estimators.methods.bayes.asked import estimate_asked
from estimator_service.estimators.methods.bayes.determined import only_solution
from estimator_service.estimators.methods.bayes.fit import Posterior
from estimator_service.estimators.methods.bayes.kin import Kin
from estimator_service.estimators.methods.bayes.kin_fit import MAX_FLOWS, refit_with_kin
from estimator_service.estimators.methods.bayes.model import Model, pose
from estimator_service.estimators.readings import Readings
from estimator_service.estimators.result import Result
from estimator_service.estimators.solvers.convex import Deadline
from whale_base.arrays import Floats

__all__ = ["solve"]

_NEARLY_EXACT = 1e12
"""Exact counts that are not whole are fitted as Poisson counts scaled up to this."""
_NO_CHANCE = 1e-20
_GOOD_FIT = 1.3


def solve(graph: Graph, y: Floats, known: Measurement, deadline: Deadline) -> Result:
    """Estimates and 95% intervals of x (n,) in E[y] = F @ x; `estimate` checks the arguments."""
    background, per_count = known.background, float(known.packets_per_count or 1)
    sampled, probability = np.zeros(graph.n), 0.0
    if known.samples is not None and (chance := known.sample_probability or 0) > _NO_CHANCE:
        sampled, probability = known.samples, float(chance)
    weights = known.weights or Weights.of_ones(sampled)
    if graph.n == 0 or probability == 1:
        x = weights.sampled / per_count
        left = max(float((y - graph.spread(x)).mean()), 0.0) if background else 0.0
        return Result(x, True, 0, low=x.copy(), high=x.copy(), background=left)

    exact, scale = known.noise == "none", 1.0
    # Where no packet is counted twice, a flow's packets can be told from their expected number.
    realised = not exact and bool(known.packets_per_count) and per_count >= graph.degrees.max()
    if exact and not probability and (y * per_count % 1).any():
        exact, scale = False, _NEARLY_EXACT / float(y.max())
    named = graph.n - known.asked
    own = graph.select(np.arange(named)) if known.asked else graph
    model = pose(own, y * scale, exact, sampled[:named], weights[:named], probability, per_count)
    kin = Kin(known.keys[:named], known.wiring) if known.keys is not None and known.wiring else None
    fit = _best_fit(model, background, kin, deadline)
    found = answer(fit, realised, deadline)
    if known.asked:
        counters = graph.rows.reshape(graph.n, -1)[named:].astype(np.int64)
        further = estimate_asked(fit, counters, float(found.converged))
        found.packets = np.concatenate([found.packets[:named], further])
    in_doubt = exact and not background and bool(np.ptp(np.round(found.packets), axis=1).any())
    if in_doubt and (only := only_solution(graph, y, deadline)) is not None:
        return Result(only, True, fit.sweeps, low=only.copy(), high=only.copy())
    if fit.only_sampled and named > MAX_FLOWS and np.mean(model.samples == 1) > 0.9:
        found.warnings.append(
            "Nearly all keys were sampled only once, as under a flood, so ordinary flows with few "
            "samples may read too low. Groups are not affected."
        )
    if fit.background and not background:
        found.warnings.append("The counters hold more than the listed flows explain.")
    packets = np.round(found.packets) if (exact or realised) and known.whole else found.packets
    low, x, high = np.ascontiguousarray(packets[: graph.n].T) / (per_count * scale)
    details = {"overloaded": found.overloaded, "fallback": found.fallback}
    readings = None
    if found.converged:
        centres, variances = fit.readings()
        readings = Readings(
            *(
                np.pad(part[:named], (0, known.asked))
                for part in (centres / scale, variances / scale**2)
            )
        )
    return Result(
        x,
        found.converged,
        fit.sweeps,
        low=low,
        high=high,
        background=float(fit.background.cumulants[0]) / scale if fit.background else 0.0,
        warnings=tuple(found.warnings),
        details={name: value for name, value in details.items() if value},
        readings=readings,
    )


def _best_fit(model: Model, background: bool, kin: Kin | None, deadline: Deadline) -> Posterior:
    """The fit with kin if they help, else the plain one, else one that allows a background."""
    fit = Posterior(model, background)
    if kin and fit.only_sampled and not deadline.passed:
        related = refit_with_kin(fit, kin, deadline)
        if related and related.settled and related.fits():
            return related
    fit.run(deadline)
    if background or deadline.passed or fit.fits():
        return fit
    unlisted = Posterior(model, background=True)
    unlisted.run(deadline)
    return unlisted if unlisted.settled and unlisted.misfit() < _GOOD_FIT else fit
