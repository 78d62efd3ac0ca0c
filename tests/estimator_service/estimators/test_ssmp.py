import numpy as np
import pytest
from scipy.sparse import eye_array, hstack

from estimator_service.estimators import estimate
from estimator_service.estimators.methods.ssmp import pursue
from tests.estimator_service.estimators import cases


def plain_step(A, residual, x, centred):
    """Recompute every flow's median, and apply the largest, weighed by degree."""
    moves = np.zeros(len(x))
    for flow in np.flatnonzero(A.any(axis=0)):
        values = np.sort(residual[A[:, flow] > 0])
        lower, upper = values[(len(values) - 1) // 2], values[len(values) // 2]
        if lower * upper > 0:
            median = (lower + upper) / 2 if centred else min(lower, upper, key=abs)
            moves[flow] = max(median, -x[flow])
    flow = (np.abs(moves) * A.sum(axis=0)).argmax()
    x[flow] += moves[flow]
    residual -= moves[flow] * A[:, flow]


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_heap_takes_the_same_steps_as_a_full_search(seed, centred):
    rng = np.random.default_rng(seed)
    F = cases.uneven(30, 60, rng)
    graph, residual = cases.graph_of(F), F @ cases.sparse_flows(60, 15, rng)
    expected, left, x = np.zeros(60), residual.copy(), np.zeros(60)
    for _ in range(40):
        plain_step(F.toarray(), left, expected, centred)
    rows = graph.transposed()
    pursue(graph.starts, graph.rows, rows.starts, rows.rows, residual, x, centred, 40, 10**9)
    assert np.array_equal(x, expected) and np.array_equal(residual, left)


@pytest.mark.parametrize("whales", [None, 25])
def test_sparse_flows_are_recovered_exactly(whales):
    rng = np.random.default_rng(0)
    F, truth = cases.regular(600, 5000, 8, rng), cases.sparse_flows(5000, 25, rng, 10_000)
    fit = estimate(F, F @ truth, "ssmp", whales=whales)
    assert fit.converged and fit.objective == 0 and np.array_equal(fit.x, truth)


def test_flows_with_one_counter_do_not_take_the_whales_places():
    rng = np.random.default_rng(0)
    F = hstack([eye_array(600), cases.regular(600, 3000, 8, rng)])
    truth = np.append(np.zeros(600), cases.sparse_flows(3000, 20, rng))
    assert np.array_equal(estimate(F, F @ truth, "ssmp").x, truth)


def test_it_keeps_k_flows_and_finds_the_papers_whales():
    F, truth, rng = cases.paper_case(0, 40)
    y = F @ rng.poisson(truth)
    fit = estimate(F, y, "ssmp", whales=30)
    assert np.array_equal(fit.x > 0, truth > 100) and cases.l1_error(fit.x, truth) < 0.02
    assert fit.objective == pytest.approx(np.abs(y - F @ fit.x).sum())


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_poor_fit_is_reported(unit):
    F, truth, rng = cases.paper_case(0, 40 / 800)
    fit = estimate(F, unit * rng.poisson(F @ truth), "ssmp")
    assert "counts are not exact" in fit.warnings[0] and "keeps, which is 200" in fit.warnings[0]


@pytest.mark.parametrize(("counters", "overloaded"), [(128, True), (4096, False)])
@pytest.mark.parametrize("seed", range(3))
def test_with_sampled_keys_only_an_overloaded_bank_is_reported(counters, overloaded, seed):
    rng = np.random.default_rng(seed)
    F, truth = cases.regular(counters, 6000, 4, rng), rng.poisson(5, 6000).astype(float)
    truth[:100] += cases.sparse_flows(100, 100, rng, 2000)
    known = rng.binomial(truth.astype(int), 1 / 32) > 0
    fit = estimate(F[:, known], F @ truth, "ssmp", background=True)
    error = np.abs(cases.top_errors(fit.x, truth[known], 20)).mean()
    assert fit.converged and (error > 0.3 if overloaded else error < 0.02)
    assert ["hardly stand out" in warning for warning in fit.warnings] == [True] * overloaded
