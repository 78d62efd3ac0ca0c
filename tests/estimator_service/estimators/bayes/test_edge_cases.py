import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from counter_hw import Wiring
from estimator_service import estimate
from estimator_service.estimators.methods.bayes import fit
from tests.estimator_service.estimators.bayes.traffic import numbered_keys, zipf

F = Wiring(128, 4).matrix(numbered_keys(400))
SPARSE = np.where(np.arange(400) < 10, 1000 + 37 * np.arange(400), 0)
DENSE = zipf(np.random.default_rng(0), 400, 1.1, 100_000)
SAMPLES = {"samples": np.random.default_rng(1).binomial(DENSE, 0.1), "sample_probability": 0.1}


def covered(result, x):
    return np.mean((result.low <= x) & (x <= result.high))


@pytest.mark.parametrize("noise", ["none", "poisson"])
def test_empty_problems(noise):
    assert estimate(np.zeros((3, 0)), [1, 2, 3], "bayes", noise=noise).x.shape == (0,)
    silent = estimate(F, np.zeros(128), "bayes", noise=noise)
    assert silent.converged and not silent.x.any() and not silent.warnings


def test_sampling_every_packet_gives_the_counts():
    result = estimate(F, F @ DENSE, "bayes", noise="none", samples=DENSE, sample_probability=1)
    for values in (result.low, result.x, result.high):
        np.testing.assert_array_equal(values, DENSE)


@pytest.mark.parametrize("probability", [0.6, 0.9, 0.999])
def test_sampling_most_packets_gives_binomial_intervals(probability):
    samples = np.random.default_rng(2).binomial(100 * DENSE, probability)
    evidence = {"samples": samples, "sample_probability": probability}
    result = estimate(F, F @ (100 * DENSE), "bayes", noise="none", **evidence)
    assert result.converged and covered(result, 100 * DENSE) >= 0.92


@pytest.mark.parametrize("scale", [2.0**53 / 4000, 1 / 7, 1e-9])
def test_exact_counts_may_be_huge_or_fractional(scale):
    x = SPARSE * (int(scale) or scale)
    result = estimate(F, F @ x, "bayes", noise="none")
    np.testing.assert_allclose(result.x, x, atol=1e-5 * x.max())


def test_twin_columns_are_known_only_as_a_sum():
    twins = F[:, [*range(400), 0]]
    result = estimate(twins, F @ SPARSE, "bayes", noise="none")
    assert result.x[0] + result.x[-1] == pytest.approx(SPARSE[0], abs=1)
    assert result.low[[0, -1]].max() == 0 and result.high[[0, -1]].min() >= SPARSE[0]


def test_a_flow_with_no_counter_is_unknown_unless_sampled():
    matrix, y = [[1, 0], [1, 0], [1, 0]], [50, 50, 50]
    blind = estimate(matrix, y, "bayes", noise="none")
    assert blind.x.tolist() == [50, 0] and blind.high[1] > 1e15
    assert "no counter" in blind.warnings[0]
    sampled = estimate(matrix, y, "bayes", noise="none", samples=[5, 400], sample_probability=0.1)
    assert 3500 < sampled.low[1] < 4000 < sampled.high[1] < 4500


@pytest.mark.parametrize("declared", [True, False])
def test_a_background_is_found_whether_or_not_it_was_declared(declared):
    y = F @ SPARSE + np.random.default_rng(3).poisson(200, 128)
    result = estimate(F[:, :10], y, "bayes", noise="none", background=declared)
    assert result.background == pytest.approx(200, rel=0.05)
    np.testing.assert_allclose(result.x, SPARSE[:10], atol=30)
    assert bool(result.warnings) != declared


@pytest.mark.parametrize(("evidence", "fallback"), [(SAMPLES, "samples"), ({}, "bounds")])
def test_out_of_time_it_says_so_and_still_covers(evidence, fallback):
    result = estimate(F, F @ DENSE, "bayes", noise="none", time_budget=1e-9, **evidence)
    assert not result.converged and result.details["fallback"] == fallback
    assert "time budget" in " ".join(result.warnings)
    assert covered(result, DENSE) >= 0.9


def test_a_fit_that_does_not_settle_falls_back_on_pmle(monkeypatch):
    monkeypatch.setattr(fit, "_TOLERANCES", (-1.0, -1.0))
    y = np.random.default_rng(4).poisson(F @ DENSE)
    result = estimate(F, y, "bayes")
    assert not result.converged and result.details["fallback"] == "pmle"
    np.testing.assert_allclose(result.x, estimate(F, y, "pmle").x)
    assert covered(result, DENSE) == 1


def test_the_same_input_gives_the_same_answer():
    first, second = (estimate(F, F @ DENSE, "bayes", noise="none", **SAMPLES) for _ in range(2))
    for name in ("low", "x", "high"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.filterwarnings("error")
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 30), st.integers(1, 40)),
    density=st.sampled_from([0.05, 0.3, 1]),
    scale=st.sampled_from([1e-3, 3, 1e6, 2.0**63]),
    noise=st.sampled_from(["none", "poisson"]),
    background=st.booleans(),
    probability=st.sampled_from([None, 1e-300, 1e-7, 0.03, 0.999]),
    per_count=st.sampled_from([None, 1e-3, 1, 8, 1e6]),
)
def test_any_valid_input_gives_an_ordered_finite_answer(
    seed, shape, density, scale, noise, background, probability, per_count
):
    rng = np.random.default_rng(seed)
    result = estimate(
        rng.random(shape) < density,
        scale * rng.random(shape[0]),
        "bayes",
        noise=noise,
        background=background,
        samples=probability and rng.poisson(2, shape[1]),
        sample_probability=probability,
        packets_per_count=per_count,
    )
    ends = np.stack((np.zeros(shape[1]), result.low, result.x, result.high))
    assert np.isfinite(ends).all() and (np.diff(ends, axis=0) >= 0).all()
    assert result.converged or result.warnings
