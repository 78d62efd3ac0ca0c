import numpy as np
import pytest
from scipy.stats import poisson

from estimator_service.estimators import estimate
from tests.estimator_service.estimators import cases
from whale_base.errors import InputError


def small_case(seed, even):
    rng = np.random.default_rng(seed)
    F = cases.regular(40, 90, 4, rng) if even else cases.uneven(40, 90, rng)
    truth = cases.sparse_flows(90, 6, rng) + 0.02
    return F, rng.poisson(F @ truth).astype(float), truth


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("solver", ["newton", "spiral"])
@pytest.mark.parametrize(
    "wanted",
    [{}, {"tau": 2.0}, {"total": 200}, {"total": 1e4}, {"floor": 1.5}, {"background": True}],
    ids=str,
)
def test_the_minimum_is_clarabels(wanted, solver, even):
    F, y, _ = small_case(1, even)
    penalty = "l1" if "tau" in wanted else "none"
    fit = estimate(F, y, solver=solver, penalty=penalty, **wanted)
    value = cases.negative_log_likelihood(F, y, fit.x, fit.background)
    assert fit.converged and 0 <= fit.gap <= 2e-8 * y.sum()
    assert fit.objective == pytest.approx(value + wanted.get("tau", 0) * fit.x.sum())
    assert fit.objective == pytest.approx(cases.clarabel_minimum(F, y, **wanted), abs=1e-3)
    assert fit.x.min() >= 0 and fit.x.sum() <= wanted.get("total", np.inf) * (1 + 1e-12)
    assert (F @ fit.x)[F.sum(axis=1) > 0].min() >= wanted.get("floor", 0) * (1 - 1e-12)


@pytest.mark.parametrize("even", [True, False])
def test_floor_and_total_hold_together(even):
    F, y, _ = small_case(2, even)
    fit = estimate(F, y, floor=1.5, total=200)
    assert fit.converged and fit.x.sum() == pytest.approx(200)
    assert (F @ fit.x)[1:].min() >= 1.5 * (1 - 1e-6)
    best = cases.clarabel_minimum(F, y, floor=1.5, total=200)
    assert fit.objective == pytest.approx(best, abs=1e-3)


def test_the_flows_that_hold_up_a_floor_are_no_overload():
    F, truth, rng = cases.paper_case(0, 5)
    fit = estimate(F, rng.poisson(F @ truth), floor=0.01)
    assert fit.converged and not fit.warnings and cases.l1_error(fit.x, truth) < 0.02


def test_a_floor_that_the_total_cannot_reach_is_refused():
    F, y, _ = small_case(2, even=True)
    with pytest.raises(InputError, match="needs a total of at least 100"):
        estimate(F, y, floor=10, total=99)


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_bounds_the_distance_to_the_minimum(seed):
    F, y, _ = small_case(seed, even=seed % 2)
    rough = estimate(F, y, solver="spiral", tolerance=0.01)
    excess = rough.objective - estimate(F, y, tolerance=1e-12).objective
    assert 1e-9 < excess <= rough.gap <= 0.01 * y.sum()


@pytest.mark.parametrize(("scale", "goal"), [(40 / 800, 0.13), (40 / 8, 0.017)])
def test_paper_case_is_accurate_and_not_biased_low(scale, goal):
    errors, totals = [], []
    for seed in range(20):
        F, truth, rng = cases.paper_case(seed, scale)
        y = rng.poisson(F @ truth)
        fit = estimate(F, y)
        assert fit.converged and not fit.warnings
        assert fit.x.sum() == pytest.approx(y.sum() / 8)
        errors.append(cases.l1_error(fit.x, truth))
        totals.append(fit.x[np.argsort(-truth)[:10]].sum() / np.sort(truth)[-10:].sum())
    assert np.mean(errors) <= goal
    assert np.mean(totals) == pytest.approx(1, abs=0.015)


def test_an_even_l1_penalty_only_rescales_and_says_so():
    F, y, _ = small_case(3, even=True)
    fit = estimate(F, y, penalty="l1", tau=1)
    assert np.allclose(fit.x, estimate(F, y).x * 4 / 5, atol=1e-4)
    assert "20.0% too low" in fit.warnings[0]


def test_reweighting_finds_a_sparser_and_better_stationary_point():
    rng = np.random.default_rng(0)
    F, truth = cases.regular(200, 2000, 8, rng), cases.sparse_flows(2000, 30, rng, 1000)
    y = rng.poisson(F @ truth).astype(float)
    plain, fit = estimate(F, y), estimate(F, y, penalty="reweighted", tau=2)
    assert fit.converged and np.count_nonzero(fit.x) < np.count_nonzero(plain.x) / 2
    assert cases.l1_error(fit.x, truth) < cases.l1_error(plain.x, truth)
    gradient = 8 - F.T @ (y / np.maximum(F @ fit.x, 1e-9)) + 2 / (1 + fit.x)
    assert gradient.min() > -0.02 and np.abs(gradient[fit.x > 0]).max() < 0.02


def test_algorithm_1_keeps_the_flows_wired_only_to_the_largest_counters():
    rng = np.random.default_rng(0)
    F, truth = cases.regular(4000, 5000, 8, rng), cases.sparse_flows(5000, 10, rng, 5000) + 0.01
    y = rng.poisson(F @ truth)
    fit = estimate(F, y, whales=10)
    small = np.argsort(-y, kind="stable")[80:]
    expected = np.flatnonzero(F.tocsr()[small].sum(axis=0) == 0)
    assert sorted(fit.details["candidates"]) == list(expected) == list(np.flatnonzero(truth > 1))
    assert list(np.flatnonzero(fit.x)) == list(expected)
    assert fit.details["plausible"] and not fit.warnings


def test_algorithm_1_admits_its_doubts_where_the_default_does_better():
    errors = []
    for seed in range(5):
        F, truth, rng = cases.paper_case(seed, 40 / 800)
        y = rng.poisson(F @ truth)
        screened = estimate(F, y, whales=30)
        assert not screened.details["plausible"]
        assert not screened.details["assumptions"]["enough_counts"]
        assert "may have dropped whales" in screened.warnings[0]
        errors.append([cases.l1_error(fit.x, truth) for fit in (screened, estimate(F, y))])
    assert np.mean(errors, axis=0)[0] > 1.2 * np.mean(errors, axis=0)[1]


def test_the_candidate_list_is_bounded():
    rng = np.random.default_rng(0)
    F = cases.regular(20, 3000, 2, rng)
    details = estimate(F, rng.poisson(50, 20), whales=10).details
    assert (len(details["candidates"]), details["candidate_count"]) == (1000, 3000)


@pytest.mark.parametrize(("noise", "per_count"), [("poisson", 1), ("none", 2)])
def test_the_total_has_an_exact_poisson_interval(noise, per_count):
    F = np.array([[1, 0], [1, 1], [0, 1]])
    total = estimate(F, [3, 7, 4], noise=noise).details["total"]
    events, scale = 14 // per_count, 2 / per_count
    assert total["estimate"] == 7
    assert poisson.sf(events - 1, scale * total["low"]) == pytest.approx(0.025)
    assert poisson.cdf(events, scale * total["high"]) == pytest.approx(0.025)


def test_the_interval_of_the_total_holds_with_uneven_degrees():
    covered = 0
    for seed in range(20):
        F, y, truth = small_case(seed, even=False)
        total = estimate(F, y).details["total"]
        assert total["low"] <= total["estimate"] <= total["high"]
        covered += total["low"] <= truth[F.sum(axis=0) > 0].sum() <= total["high"]
    assert covered >= 19


def test_counts_that_no_flow_reaches_are_reported():
    fit = estimate(np.array([[1], [0]]), [5, 3])
    assert fit.x == pytest.approx([5]) and "Ignored 3 counts" in fit.warnings[0]
