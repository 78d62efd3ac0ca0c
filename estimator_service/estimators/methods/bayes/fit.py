"""Alternating sweeps of belief propagation with refits of the prior and the background."""

import copy

import numpy as np

from estimator_service.estimators.measurement import Weights
from estimator_service.estimators.methods.bayes.background import Background
from estimator_service.estimators.methods.bayes.counter import ROUNDING
from estimator_service.estimators.methods.bayes.lanes import Singles
from estimator_service.estimators.methods.bayes.messages import Beliefs, Sizes, resum, sweep
from estimator_service.estimators.methods.bayes.model import Model, with_flows
from estimator_service.estimators.methods.bayes.nodes import empty_nodes
from estimator_service.estimators.methods.bayes.panel import Panel
from estimator_service.estimators.methods.bayes.prior import Prior
from estimator_service.estimators.readings import Readings
from estimator_service.estimators.solvers.convex import Deadline
from whale_base.arrays import Floats, Ints

TOP = 100
"""About this many flows count as the largest."""
_TOP_WEIGHT = 2.0
"""How much the largest flows' mean relative error matters, against the ℓ1 error of all."""
_MOST_EXTRA, _MOST_EXTRA_ALIKE = 20.0, 10.0
"""Where flows are alike, any could be among the largest, and favouring that would raise all."""
MAX_SWEEPS = 100
_PATIENCE = 40
"""After this many sweeps, the fit is taken to oscillate and is damped harder."""
_TOLERANCES = (0.015, 0.08)
_INERTIA = 0.1
_MOMENTUM = 0.7
_PILOT_FLOWS = 2000
"""The first prior is learnt from the samples of at most this many flows."""
_WORST_MISFIT = 2.0


class Posterior:
    """The posterior of one model, improved a sweep at a time."""

    def __init__(self, model: Model, background: bool) -> None:
        self.prior = Prior(float(model.most.max()))
        self.background = Background(model) if background else None
        self.only_sampled = bool(background and model.probability and model.samples.min() > 0)
        """Whether the flows are those that were sampled, out of a larger population."""
        self.sweeps = 0
        self.settled = False
        self._start(model)
        self._whale, self._alike = 0.0, False
        self._own_priors: Singles | None = None
        if not self.only_sampled:
            cap = 2 * float(np.median(model.counts)) + 2  # what is above is the whales'
            load = np.minimum(model.counts, cap).sum() / max(len(model.rows), 1)
            self.prior.match(load / model.gain, cap / model.gain)
        if model.probability:
            stride = len(self._order) // _PILOT_FLOWS + 1
            pilot = self._order[stride // 2 :: stride].copy()
            self._learn_prior(stride * self._sweep(0.0, 0.0, flows=pilot)[0], momentum=0.0)
        self._improve(trust=0.0, inertia=0.0, momentum=0.0)

    def _start(self, model: Model) -> None:
        self.model = model
        m, n = len(model.counts), len(model.samples)
        edges = np.zeros((len(model.rows), 3))
        self.beliefs = Beliefs(edges, np.zeros((m, 3)), np.zeros(n), np.zeros(n), np.zeros((n, 3)))
        self._order = np.argsort(-model.most * model.weights, kind="stable")
        self._nodes = empty_nodes(max(int(np.diff(model.starts).max()), 1))

    def run(self, deadline: Deadline, sweeps: int = MAX_SWEEPS) -> None:
        """Sweep until the estimates settle; `settled` then says whether they did."""
        beliefs, weights, self.settled = self.beliefs, self.model.weights, False
        plain = self.only_sampled and self._own_priors is None
        panel = Panel.of(self.model, beliefs) if plain and sweeps > 1 else None
        for step in range(sweeps):
            if deadline.passed:
                break
            mean_before, sd_before = weights * beliefs.mean, weights * np.sqrt(beliefs.variance)
            inertia = 0.0 if step == 0 else _INERTIA if step < _PATIENCE else 0.5
            self._improve(1.0, inertia, _MOMENTUM if 2 <= step < _PATIENCE else 0.0, panel)
            self.sweeps += 1
            mean, sd = weights * beliefs.mean, weights * np.sqrt(beliefs.variance)
            moved = np.abs(mean - mean_before).sum() + np.abs(sd - sd_before).sum()
            # The less of the traffic is in doubt, the less finely the doubt must settle.
            least, most = np.multiply(_TOLERANCES, (sd[panel.swept] if panel else sd).sum()) + 0.01
            # A first sweep shows nothing of how the prior is moving.
            if step and moved < np.clip(0.002 * mean.sum(), least, most):
                self.settled = True
                break
        if panel:
            self._improve(1.0, 0.0, 0.0)

    def extended(self, counters: Ints, weights: Weights, alone: bool = False) -> "Posterior":
        """A copy with k further flows, which were never sampled; `counters` is (k, d).

        They are no larger than the prior reaches, unless they are to be estimated `alone`.
        """
        other, model = copy.copy(self), with_flows(self.model, counters, weights)
        if alone:
            other._start(model._replace(probability=0.0))
            other.prior = Prior(float(model.most.max()))
        else:
            other._start(model._replace(most=np.minimum(model.most, self.model.most.max())))
        other.background = copy.copy(self.background)
        for theirs, ours in zip(other.beliefs, self.beliefs, strict=True):
            theirs[: len(ours)] = ours
        return other

    def fix_priors(self, chances: Singles) -> None:
        """Stop learning the prior, and give each flow its own `chances`, shape (n, knots)."""
        first = self._own_priors is None
        self._own_priors = np.log(chances / self.prior.widths.astype(np.float32) + 1e-30)
        if first and self.background:
            unsampled = np.flatnonzero(self.model.samples == 0)
            self._sweep(0.0, 0.0, flows=unsampled)
            mean, variance = self.beliefs.mean[unsampled], self.beliefs.variance[unsampled]
            share = np.diff(self.model.starts)[unsampled] / len(self.model.counts)
            gain = self.model.gain * self.model.weights[unsampled]
            self.background.release(
                float(gain * share @ mean), float(gain**2 * share @ (variance + mean**2))
            )
            resum(self.model, self.beliefs)
            self.beliefs.sums[:] += self.background.cumulants

    def estimate_further(self, flows: Ints, chances: Floats, trust: float) -> Floats:
        """The quantiles of flows that `extended` added, whose knots have the prior `chances`."""
        model, beliefs = self.model, self.beliefs
        self._own_priors = np.log(chances / self.prior.widths)[None].astype(np.float32)
        self._whale = np.inf
        # One that is in the model already, as the reply to a sampled flow, must not count twice.
        counters = model.rows.reshape(len(model.samples), -1)
        further = set(map(bytes, counters[flows]))
        for flow in np.flatnonzero(model.samples[: flows[0]] == 0):
            if bytes(counters[flow]) in further:
                beliefs.sums[counters[flow]] -= beliefs.edges[
                    model.starts[flow] : model.starts[flow + 1]
                ]
        for step in range(3):
            self._sweep(trust, 0.3 * (step > 0), flows=flows)
        self._sweep(trust, 1.0, flows=flows)
        return beliefs.quantiles[flows]

    def seen(self) -> Floats:
        """The chance that a flow of each knot's size is among the model's flows."""
        model, knots = self.model, self.prior.knots
        rate = -model.log_unsampled if model.exact else model.probability * model.unit
        return -np.expm1(-rate * knots) if self.only_sampled else np.ones_like(knots)

    def likelihoods(self) -> Singles:
        """Of each flow's evidence at each knot, up to a factor, shape (n, knots)."""
        tally = self._sweep(1.0, 0.0, rows=len(self.beliefs.mean))
        ratios: Singles = tally.astype(np.float32) * np.exp(-self._log_priors())
        ratios /= self.prior.widths.astype(np.float32)
        ratios /= ratios.max(axis=1, keepdims=True)
        return ratios

    def quantiles(self, trust: float = 1.0) -> Floats:
        """Each flow's low, estimated and high size, shape (n, 3); `sweep` explains `trust`."""
        self._sweep(trust, 1.0)
        return self.beliefs.quantiles.copy()

    def misfit(self) -> float:
        """The counters' mean squared surprise: about 1, or less, when the model holds."""
        model, sums = self.model, self.beliefs.sums
        expected = model.floors + sums[:, 0]
        noise = ROUNDING * model.gain**2 if model.exact else expected + 0.1
        return float(np.minimum((model.counts - expected) ** 2 / (sums[:, 1] + noise), 100).mean())

    def fits(self) -> bool:
        """Whether the counters are about as far from the fit as its own variances say."""
        return self.misfit() < _WORST_MISFIT + 10 / len(self.model.counts)

    def noise(self) -> Floats:
        """The variance of each counter's own reading, shape (m,)."""
        model = self.model
        return (
            np.full_like(model.counts, ROUNDING * model.gain**2)
            if model.exact
            else model.counts + 1
        )

    def interference(self, noise: Floats | float = 0.0) -> Floats:
        """The standard error, in units, that its counters' other flows cause each flow.

        `noise` is a further variance in each counter.
        """
        model, beliefs = self.model, self.beliefs
        others = np.maximum((beliefs.sums[:, 1] + noise)[model.rows] - beliefs.edges[:, 1], 1e-30)
        flows = np.repeat(np.arange(len(beliefs.mean)), np.diff(model.starts))
        precision = np.bincount(flows, 1 / others, len(beliefs.mean)).astype(np.float64)
        return (precision + 1e-60) ** -0.5 / (model.gain * model.weights)

    def readings(self) -> Readings:
        """What its counters, read as normal, say that each flow adds to them above the floor."""
        model, beliefs, rows = self.model, self.beliefs, self.model.rows
        left = (model.counts - model.floors - beliefs.sums[:, 0])[rows] + beliefs.edges[:, 0]
        variances = np.maximum(beliefs.sums[rows, 1] - beliefs.edges[:, 1], 0) + self.noise()[rows]
        flows, n = np.repeat(np.arange(len(beliefs.mean)), np.diff(model.starts)), len(beliefs.mean)
        errors = 1 / (np.bincount(flows, 1 / variances, n).astype(np.float64) + 1e-60)
        return Readings(errors * np.bincount(flows, left / variances, n), errors)

    def _improve(
        self, trust: float, inertia: float, momentum: float, panel: Panel | None = None
    ) -> None:
        tally = self._sweep(trust, inertia, flows=panel.largest if panel else None)[0]
        if panel:
            tally += panel.stride * self._sweep(trust, inertia, flows=panel.delegates)[0]
        if self._own_priors is None:
            self._learn_prior(tally, momentum)
        resum(self.model, self.beliefs)
        if panel:
            self.beliefs.sums[:, :2] += panel.drift()
        if self.background:
            if trust:
                self.background.learn(self.beliefs.sums)
            self.beliefs.sums[:] += self.background.cumulants

    def _learn_prior(self, tally: Floats, momentum: float) -> None:
        prior = self.prior
        above, edges = np.cumsum(tally[::-1]), (prior.knots - prior.widths / 2)[::-1]
        top, median = np.interp([TOP, above[-1] / 2], above, edges)
        model = self.model
        seen_once = 1 / (
            model.gain * max(len(model.rows) / len(model.samples), 1)
            + model.probability * model.unit
        )
        # A flow that is too small to leave a trace is no whale.
        self._whale = float(max(top, median, seen_once / 2))
        if model.doubts.any():
            self._whale = float(np.sort(self.beliefs.mean * model.weights)[-TOP:][0])
        self._alike = bool(top <= 3 * median)
        prior.learn(tally, self.seen(), momentum)
        prior.refine(tally)

    def _log_priors(self) -> Singles:
        if self._own_priors is not None:
            return self._own_priors
        return np.maximum(self.prior.log_density[None], -70).astype(np.float32)

    def _sweep(
        self, trust: float, inertia: float, rows: int = 1, flows: Ints | None = None
    ) -> Floats:
        """One sweep. Returns the posterior mass at each knot, in one row or a row for each flow."""
        tally = np.zeros((rows, len(self.prior.knots)))
        share = _TOP_WEIGHT * float((self.beliefs.mean * self.model.weights).sum()) / TOP
        extra = _MOST_EXTRA_ALIKE if self._alike else _MOST_EXTRA
        sizes = Sizes(self.prior.knots, self._log_priors(), tally, self._whale, share, extra)
        flows = self._order if flows is None else flows
        sweep(self.model, self.beliefs, sizes, self._nodes, flows, trust, inertia)
        return tally
