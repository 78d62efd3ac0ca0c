"""Refitting with a prior for each flow, and with the unsampled replies as flows of their own."""

import numpy as np

from estimator_service.estimators.measurement import Weights
from estimator_service.estimators.methods.bayes.fit import TOP, Posterior
from estimator_service.estimators.methods.bayes.kin import Kin
from estimator_service.estimators.methods.bayes.kin_prior import KinPrior, Tilted
from estimator_service.estimators.methods.bayes.lanes import Singles
from estimator_service.estimators.methods.bayes.model import Model
from estimator_service.estimators.solvers.convex import Deadline
from whale_base.arrays import Floats, Ints

MAX_FLOWS = 50_000
"""Beyond this the tables, which take a few kilobytes a flow, are not built."""
_SHARP = 0.015
"""The largest flows' mean relative standard error, below which kin are not consulted."""
_LEAST_GAIN = 15.0
"""The log-likelihood that the kin must explain to be believed; chance gives about 3."""
_LEAST_SHARE = 0.15
"""A reply gets a column if its expected square is at least this share of the replies' mean."""


def refit_with_kin(fit: Posterior, kin: Kin, deadline: Deadline) -> Posterior | None:
    """A fit of the same flows and then some replies, or None if the kin do not help.

    `fit` may be fresh. It takes a sweep or two, and remains of use.
    """
    fit.run(deadline, sweeps=1)
    if len(kin.keys) > MAX_FLOWS or _is_sharp(fit) or (kin.replies is None and not kin.families):
        return None
    prior, seen = fit.prior, fit.seen()
    kin_prior = KinPrior(kin, prior.knots, np.exp(prior.log_density) * prior.widths, seen)
    likelihoods, replies = fit.likelihoods(), kin.replies
    answered = np.empty(0, np.int64)
    if replies is None:
        related = fit.extended(
            kin.reply_counters(answered), _reply_weights(fit.model, kin, answered)
        )
    else:
        tilted = kin_prior.tilt(likelihoods, replies, families=[])
        answered = _worth_a_column(np.flatnonzero(replies < 0), tilted, seen, prior.knots)
        replies = replies.copy()
        replies[answered] = len(replies) + np.arange(len(answered))
        related = fit.extended(
            kin.reply_counters(answered), _reply_weights(fit.model, kin, answered)
        )
        related.fix_priors(_priors(tilted, answered, seen))
        likelihoods = related.likelihoods()
    tilted = kin_prior.tilt(likelihoods, replies, kin.families)
    if not tilted.gain > _LEAST_GAIN:
        return None
    related.fix_priors(_priors(tilted, answered, seen))
    related.run(deadline)
    return related


def _is_sharp(fit: Posterior) -> bool:
    """Whether the largest flows are already known too well for kin to be worth their time."""
    largest = np.argsort(-fit.beliefs.mean * fit.model.weights)[:TOP]
    spread = fit.interference(fit.noise())[largest] / (fit.beliefs.mean[largest] + 1)
    return bool(spread.mean() < _SHARP)


def _worth_a_column(lone: Ints, tilted: Tilted, seen: Floats, knots: Floats) -> Ints:
    """Those `lone` flows whose unsampled reply may be large enough to blur its counters."""
    unseen = tilted.replies[lone] * (1 - seen)
    squares = unseen @ knots**2 / (unseen.sum(axis=1) + 1e-30)
    return np.compress(squares * len(lone) > _LEAST_SHARE * squares.sum(), lone)


def _reply_weights(model: Model, kin: Kin, answered: Ints) -> Weights:
    """Of unsampled replies: like the sampled replies to flows of that direction and weight."""
    weights = Weights.of_ones(np.zeros(len(answered)))
    if kin.replies is None or not model.doubts.any():
        return weights
    paired = np.flatnonzero(kin.replies >= 0)
    replies = kin.replies[paired]
    classes = 2 * kin.directions() + (model.weights > model.weights.mean())
    sizes = np.bincount(classes[paired], minlength=6) + 1
    mean, square = (
        (np.bincount(classes[paired], values, 6) + values.mean()) / sizes
        for values in (model.weights[replies], (model.weights**2 * (1 + model.doubts))[replies])
    )
    return Weights(
        weights.sampled, mean[classes[answered]], (square / mean**2 - 1)[classes[answered]]
    )


def _priors(tilted: Tilted, answered: Ints, seen: Floats) -> Singles:
    """The priors of the flows and the replies, before it is known which were sampled."""
    return np.concatenate(
        (tilted.priors / np.maximum(seen, 1e-9).astype(np.float32), tilted.replies[answered])
    )
