"""The compiled sweep against plain formulas, on one flow whose prior is flat."""

import numba
import numpy as np
import pytest
from scipy import stats

from estimator_service.estimators.graph import Graph
from estimator_service.estimators.measurement import Weights
from estimator_service.estimators.methods.bayes import lanes
from estimator_service.estimators.methods.bayes.messages import Beliefs, Sizes, resum, sweep
from estimator_service.estimators.methods.bayes.model import pose
from estimator_service.estimators.methods.bayes.nodes import empty_nodes
from estimator_service.estimators.methods.bayes.prior import Prior


@numba.njit
def _apply(x, logs, exps):
    for at in range(0, len(x), lanes.LANES):
        lanes.store(logs, at, lanes.log(lanes.load(x, at)))
        lanes.store(exps, at, lanes.exp(lanes.load(logs, at)))
    return lanes.total(lanes.load(x, 0)), lanes.largest(lanes.maximum(lanes.load(x, 0), 0))


def test_lanes_agree_with_numpy():
    x = np.random.default_rng(0).permutation(np.geomspace(1e-17, 1e30, 800)).astype(np.float32)
    logs, exps = np.empty_like(x), np.empty_like(x)
    total, largest = _apply(x, logs, exps)
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(exps, x, rtol=1e-4)
    assert total == pytest.approx(x[:8].sum()) and largest == x[:8].max()


def one_sweep(y, exact, rests, samples=0, probability=0.0, trust=1.0):
    """The model and beliefs of a flow in all counters, whose other flows have cumulants `rests`."""
    m = len(y)
    graph = Graph(np.array([0, m], np.uint32), np.arange(m, dtype=np.uint32), m)
    sampled = np.array([samples], float)
    model = pose(
        graph, np.array(y, float), exact, sampled, Weights.of_ones(sampled), probability, 1.0
    )
    knots = Prior(model.most[0]).knots
    sizes = Sizes(knots, np.zeros((1, len(knots)), "f4"), np.zeros((1, len(knots))), 0.0, 0.0, 0.0)
    state = (np.zeros((m, 3)), np.array(rests, float), np.zeros(1), np.zeros(1), np.zeros((1, 3)))
    beliefs = Beliefs(*state)
    for inertia in (1.0, 0.0):
        sweep(model, beliefs, sizes, empty_nodes(m), np.arange(1), trust, inertia)
    assert sizes.tally.sum() == pytest.approx(2, rel=1e-5)
    return model, beliefs


def moments(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))


def assert_close(mean, variance, reference, share=0.06):
    assert mean == pytest.approx(reference[0], abs=share * reference[1])
    assert np.sqrt(variance) == pytest.approx(reference[1], rel=share)


@pytest.mark.parametrize("samples", [1, 7, 300, 20_000])
@pytest.mark.parametrize("probability", [1 / 32, 0.5, 0.9])
def test_samples_alone_give_the_negative_binomial(samples, probability):
    _, beliefs = one_sweep([1e9], True, [[0, 0, 0]], samples, probability, trust=0.0)
    law = stats.nbinom(samples + 1, probability, loc=samples)
    assert_close(beliefs.mean[0], beliefs.variance[0], (law.mean(), law.std()))
    expected = law.ppf([0.025, 0.5, 0.975])
    np.testing.assert_allclose(beliefs.quantiles[0], expected, atol=0.15 * law.std() + 0.5)


def test_exact_counters_and_their_cavities_follow_the_lognormal():
    y, x = np.array([900, 1000, 860]), np.arange(861)
    rest = stats.lognorm(0.25, loc=100, scale=300)
    mean, variance, skew = rest.stats("mvs")
    _, beliefs = one_sweep(y, True, [[mean, variance, skew * variance**1.5]] * 3)
    likelihoods = rest.pdf(y[:, None] - x)
    assert_close(beliefs.mean[0], beliefs.variance[0], moments(x, likelihoods.prod(axis=0)))
    assert_close(*beliefs.edges[1, :2], moments(x, likelihoods[[0, 2]].prod(axis=0)), share=0.1)


@pytest.mark.parametrize("y", [[0, 1, 0], [3, 9, 5], [40, 31, 52], [1000, 1030, 990]])
def test_poisson_counters_follow_the_convolution(y):
    model, beliefs = one_sweep(y, False, [[2, 3, 9]] * 3)
    x = np.arange(model.most[0] + 1) * model.unit
    others = np.arange(60)[:, None]
    rest = stats.nbinom.pmf(others, 4 / 3, 0.4)  # Poisson, with a gamma mean of 2 ± √3
    likelihoods = [(rest * stats.poisson.pmf(count - others, x)).sum(axis=0) for count in y]
    reference = moments(x, np.prod(likelihoods, axis=0))
    assert_close(beliefs.mean[0] * model.unit, beliefs.variance[0] * model.unit**2, reference)


def test_resum_adds_each_counter_s_messages():
    model, beliefs = one_sweep([5, 6], True, [[1, 1, 1]] * 2)
    resum(model, beliefs)
    np.testing.assert_array_equal(beliefs.sums, beliefs.edges)


def test_the_prior_recovers_a_power_law_from_the_sampled_part_of_it():
    prior = Prior(1e4)
    density = 1e5 * (prior.knots + 0.5) ** -1.4
    seen = 1 - (31 / 32) ** prior.knots
    for _ in range(3):
        prior.learn(density * prior.widths * seen, seen, momentum=0.0)
    np.testing.assert_allclose(prior.log_density[1:], np.log(density[1:]), atol=0.05)
