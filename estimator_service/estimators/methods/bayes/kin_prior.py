"""A prior for each flow, from what is known of its kin.

Each relation yields a tilt: how much likelier it makes each size, on the evidence of the other
flows alone. The tilts are weighted to predict the flows' own evidence best, so a relation that
says nothing about size gets no weight. Tables have a row for each flow and a column for each knot.
"""

from typing import NamedTuple

import numpy as np

from estimator_service.estimators.methods.bayes.kin import Kin
from estimator_service.estimators.methods.bayes.lanes import Singles
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel

_RATIOS = ((0.0, 1.2), *((step * 0.45, 0.2) for step in range(-2, 3)))
"""A reply's size over its flow's is a blend of lognormals: their centres and widths."""
_MAVERICKS = 0.005
"""The share of flows that are taken to be unlike their kin, however clear the pattern."""
_TRAINING_FLOWS = 2000
_TINY = np.float32(1e-15)


class Tilted(NamedTuple):
    """What the kin say."""

    priors: Singles
    """The chance of each knot for each sampled flow."""
    replies: Singles
    """The same for the other direction of each, before any of that direction's evidence."""
    gain: float
    """The log-likelihood that the priors gain over the common one."""


class KinPrior:
    """The relations among n sampled flows, whose common prior gives `knots` the chances `common`.

    A flow of a knot's size is sampled at least once with chance `seen`.
    """

    def __init__(self, kin: Kin, knots: Floats, common: Floats, seen: Floats) -> None:
        self._directions = kin.directions()
        self._common = _chances((common * seen).astype(np.float32) + _TINY)
        self._seen = seen.astype(np.float32)
        self._logs = np.log(knots + 0.5)

    def tilt(self, likelihoods: Singles, replies: Ints | None, families: list[Ints]) -> Tilted:
        """Priors for the sampled flows, which are the first rows of `likelihoods`.

        `replies` gives the row of each one's reply, or -1 for an unsampled reply that has none.
        """
        # Given that the flow was sampled at all, as `common` is.
        own = likelihoods[: len(self._directions)] * ((self._seen > 0) / (self._seen + _TINY))
        own /= (own @ self._common + _TINY)[:, None]
        tilts: list[Singles] = []
        laws: list[Singles] = []
        if families:
            types = self._types()
            evidence = np.log(own @ types.T + _TINY)
            tilts = [self._family_tilt(family, types, evidence) for family in families]
        if replies is not None:
            answers = np.concatenate((likelihoods, (1 - self._seen)[None]))[replies]
            reply_tilt, laws = self._reply_tilt(own * self._common, answers)
            tilts.append(reply_tilt)
        if families:
            for weight, tilt in zip(self._weigh(tilts, own), tilts, strict=True):
                tilt *= np.float32(weight)
        by_family = sum(tilts[: len(families)], np.zeros_like(own))
        priors = self._tilted(sum(tilts[len(families) :], by_family))
        sizes = _chances(own * (self._tilted(by_family) if families else self._common) + _TINY)
        for direction, law in enumerate(laws):
            flows = self._directions == direction
            sizes[flows] = sizes[flows] @ law
        return Tilted(priors, sizes, float(np.log(_dots(priors, own) + _TINY).sum()))

    def _tilted(self, tilt: Singles) -> Singles:
        chances = _chances(np.exp(np.clip(tilt, -40, 40)) * self._common)
        return (1 - _MAVERICKS) * chances + _MAVERICKS * self._common

    def _lognormals(self, centres: Floats, width: float) -> Singles:
        """A row of chances for each centre."""
        logs = self._logs
        bells = np.exp(-np.minimum(0.5 * ((logs - centres[:, None]) / width) ** 2, 30))
        return _chances((bells * np.gradient(logs) * (logs > 0)).astype(np.float32))

    def _types(self) -> Singles:
        """The laws that a group may follow: the common prior, and lognormals a factor e apart."""
        bells = self._lognormals(np.arange(0.4, self._logs[-1]), 0.9)
        return np.concatenate((self._common[None], 0.95 * bells + 0.05 * self._common))

    def _family_tilt(self, family: Ints, types: Singles, evidence: Singles) -> Singles:
        """Each group has one type, which the flow's siblings hint at."""
        members = np.bincount(family)
        sums = np.zeros((len(members), len(types)), np.float32)
        _add_rows(evidence, family, sums)
        odds = _exp_rows(sums[members > 1])
        shares: Singles = np.ones(len(types), np.float32)
        for _ in range(10):
            shares *= (1 / (odds @ shares)) @ odds
            shares += 0.1
        # Against the common prior, so that one huge family, as a flood is, does not size the rest.
        laws = _chances((_exp_rows(sums[family] - evidence) * shares) @ types)
        tilt: Singles = np.log(laws / self._common + np.float32(1e-3))
        return tilt

    def _reply_tilt(self, sizes: Singles, answers: Singles) -> tuple[Singles, list[Singles]]:
        """The tilt from the replies' likelihoods, and each direction's law of a reply's size."""
        silent = np.zeros((len(self._logs),) * 2, np.float32)
        silent[:, 0] = 1
        kinds = np.stack([silent, *(self._lognormals(self._logs + c, w) for c, w in _RATIOS)])
        tilt, laws = np.empty_like(sizes), []
        for direction in range(3):
            flows = np.flatnonzero(self._directions == direction)
            some = flows[:: len(flows) // _TRAINING_FLOWS + 1]
            laws.append(self._reply_law(kinds, sizes[some], answers[some]))
            tilt[flows] = answers[flows] @ laws[-1].T
        return np.log(tilt / (_dots(tilt, sizes) + _TINY)[:, None] + np.float32(1e-4)), laws

    def _reply_law(self, kinds: Singles, sizes: Singles, answers: Singles) -> Singles:
        """The likeliest blend of `kinds` of reply."""
        odds = np.stack([_dots(answers @ kind.T, sizes) for kind in kinds], axis=1) + _TINY
        shares: Singles = np.full(len(kinds), 1 / len(kinds), np.float32)
        for _ in range(20):
            shares = _chances(shares * ((1 / (odds @ shares)) @ odds) + np.float32(0.5))
        return np.tensordot(shares, kinds, 1)

    def _weigh(self, tilts: list[Singles], own: Singles) -> Floats:
        """The likeliest weights of the tilts, by a few scoring steps."""
        some = slice(None, None, len(own) // _TRAINING_FLOWS + 1)
        stack, own = np.stack([tilt[some] for tilt in tilts], axis=1), own[some]
        ridge, weights = 10.0, np.full(len(tilts), 0.3)
        for _ in range(4):
            tilt = weights.astype(np.float32) @ stack
            prior = _chances(np.exp(np.clip(tilt, -40, 40)) * self._common)
            scores = np.einsum("ifk,ik->if", stack, _chances(prior * own + _TINY) - prior)
            curvature = scores.T @ scores + ridge * np.eye(len(tilts))
            step = np.linalg.solve(curvature, scores.sum(axis=0) - ridge * weights)
            weights = np.clip(weights + step, 0, 1.2)
        return weights


@kernel
def _add_rows(values: Singles, targets: Ints, sums: Singles) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            sums[targets[row], column] += values[row, column]


def _chances(weights: Singles) -> Singles:
    """Rows scaled to sum to 1."""
    return weights / (weights @ np.ones(weights.shape[-1], np.float32))[..., None]


def _exp_rows(logs: Singles) -> Singles:
    """The exponential of each row, up to a factor."""
    below: Singles = np.maximum(logs - logs.max(axis=1, keepdims=True), -30)
    return np.exp(below, out=below)


def _dots(a: Singles, b: Singles) -> Singles:
    """The dot product of each pair of rows."""
    return np.einsum("ik,ik->i", a, b)  # type: ignore[no-any-return]
