import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import hstack

from estimator_service.estimators import estimate
from estimator_service.estimators.methods import direct
from tests.estimator_service.estimators import cases


@pytest.mark.parametrize("active", [5, 25, 120])
@pytest.mark.parametrize("whole", [True, False])
def test_even_degrees_reach_the_minimum_of_the_papers_signed_program(active, whole):
    rng = np.random.default_rng(active)
    F = cases.regular(50, 120, 4, rng)
    y = F @ (cases.sparse_flows(120, active, rng) * (1 if whole else np.pi))
    fit = estimate(F, y, "direct")
    assert fit.converged and fit.x.min() >= 0 and np.allclose(F @ fit.x, y, rtol=1e-9)
    assert fit.objective == pytest.approx(linprog(np.ones(240), A_eq=hstack([F, -F]), b_eq=y).fun)


@pytest.mark.parametrize("rounds", [0, 12], ids=["highs", "multipliers"])
@pytest.mark.parametrize("active", [5, 25, 120])
def test_uneven_degrees_reach_the_minimum(active, rounds, monkeypatch):
    monkeypatch.setattr(direct, "_MULTIPLIER_ROUNDS", rounds)
    rng = np.random.default_rng(active)
    F = cases.uneven(50, 120, rng)
    y = F @ cases.sparse_flows(120, active, rng)
    fit = estimate(F, y, "direct")
    assert fit.converged and fit.x.min() >= 0 and np.allclose(F @ fit.x, y, rtol=1e-8)
    assert fit.x.sum() == pytest.approx(linprog(np.ones(120), A_eq=F, b_eq=y).fun, rel=1e-7)


@pytest.mark.parametrize(("active", "overloaded"), [(30, False), (120, True), (1000, True)])
def test_with_uneven_degrees_too_an_overloaded_bank_is_reported(active, overloaded):
    rng = np.random.default_rng(0)
    F = hstack([cases.regular(200, 500, degree, rng) for degree in (6, 8)])
    truth = cases.sparse_flows(1000, active, rng)
    fit = estimate(F, F @ truth, "direct")
    assert fit.converged and (cases.l1_error(fit.x, truth) > 0.1) == overloaded
    assert ["More flows are active" in warning for warning in fit.warnings] == [True] * overloaded


def test_paper_case_is_recovered_exactly():
    errors = []
    for seed in range(20):
        F, truth, rng = cases.paper_case(seed, 40)
        packets = rng.poisson(truth)
        fit = estimate(F, F @ packets, "direct")
        assert fit.converged and np.array_equal(fit.x, packets) and not fit.warnings
        errors.append(cases.l1_error(fit.x, truth))
    assert np.mean(errors) <= 0.013


@pytest.mark.parametrize("minnows", [0, 0.1])
def test_counts_without_a_solution_get_the_closest_fit_and_a_warning(minnows):
    rng = np.random.default_rng(0)
    F, truth = cases.regular(200, 300, 4, rng), cases.sparse_flows(300, 10, rng, 1000) + minnows
    y = rng.poisson(F @ truth)
    assert linprog(np.ones(300), A_eq=F, b_eq=y).status == 2
    fit = estimate(F, y, "direct")
    assert not fit.converged and "No flows give exactly these counts" in fit.warnings[0]
    assert cases.l1_error(fit.x, truth) < 0.05


def test_one_stray_count_among_millions_is_noticed():
    fit = estimate(np.ones((2, 1)), [10**7, 10**7 + 1], "direct")
    assert not fit.converged and "No flows" in fit.warnings[0]
