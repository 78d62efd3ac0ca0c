from types import SimpleNamespace

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from estimator_service.estimators.fits.losses import (
    FlooredLoss,
    PoissonLoss,
    SquaredLoss,
    log_ratio,
)
from estimator_service.estimators.solvers.convex import ConvexProgram, Deadline, largest_breach
from estimator_service.estimators.solvers.newton import descend
from tests.estimator_service.estimators.cases import graph_of, uneven


def dense(graph):
    matrix = np.zeros((graph.m, graph.n))
    for column in range(graph.n):
        matrix[graph.rows[graph.starts[column] : graph.starts[column + 1]], column] += 1
    return matrix


@pytest.mark.parametrize("seed", range(3))
def test_graph_operations_match_dense_arithmetic(seed):
    rng = np.random.default_rng(seed)
    F = uneven(12, 20, rng)
    graph, A = graph_of(F), F.toarray()
    x, values = rng.random(20) * (rng.random(20) < 0.5), rng.normal(size=12)
    columns, keep = rng.permutation(20)[:7], rng.random(12) < 0.5
    assert np.allclose(graph.spread(x), A @ x)
    assert np.allclose(graph.gather(values), A.T @ values)
    assert np.allclose(graph.gather(values, columns), (A.T @ values)[columns])
    assert np.array_equal(graph.least(values), np.where(A.T, values, np.inf).min(axis=1))
    assert np.array_equal(dense(graph.select(columns)), A[:, columns])
    assert np.array_equal(dense(graph.keep_rows(keep)), A[keep])
    assert np.array_equal(dense(graph.transposed()), A.T)
    assert np.array_equal(dense(graph.with_full_column()), np.c_[A, np.ones(12)])


def test_each_loss_has_the_derivatives_of_its_value():
    y = np.array([0.0, 1, 5, 40, 40])
    poisson = PoissonLoss(y, np.maximum(y / 4, 0.1))
    mean, step = np.array([0.5, 0.1, 9, 3, 55]), 1e-5 * np.eye(5)  # either side of the knees
    for loss in (poisson, SquaredLoss(y, y + 1), FlooredLoss(poisson, np.full(5, 4.0), 2.0)):
        slope = [(loss.value(mean + h) - loss.value(mean - h)) / 2e-5 for h in step]
        assert np.allclose(loss.slope(mean), slope, atol=1e-6)
    above = np.array([1.0, 2, 9, 30, 55])
    assert np.allclose(poisson.curvature(above, poisson.slope(above)), y / above**2)
    assert log_ratio(y, above) == pytest.approx(y[1:] @ np.log(y[1:] / above[1:]) - y.sum())


def test_a_flow_at_zero_may_have_a_positive_gradient():
    x, scale = np.array([0.0, 0, 1]), np.array([1.0, 2, 4])
    assert largest_breach(x, np.array([9.0, -1, 1]), scale) == 0.5
    assert largest_breach(x, np.array([9.0, 0, 1]), scale) == 0.25


def test_newton_steps_descend_to_the_non_negative_least_squares_fit():
    from scipy.optimize import nnls

    rng = np.random.default_rng(0)
    F, y = uneven(40, 25, rng), rng.normal(5, 5, 40)
    loss = SquaredLoss(y, np.ones(40))
    points = descend(ConvexProgram(graph_of(F), loss, np.zeros(25)), np.zeros(25), Deadline(60))
    values = [loss.value(point.mean) for point in points]
    assert (np.diff(values) < 1e-10).all()
    assert values[-1] == pytest.approx(nnls(F.toarray(), y)[1] ** 2 / 2, rel=1e-12)


def test_compiling_does_not_spend_a_time_budget(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("whale_base.kernels.time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr("whale_base.kernels._compiling.seconds", 0.0)
    deadline = Deadline(5)
    with global_compiler_lock, global_compiler_lock:
        clock[0] += 100
    clock[0] += 2
    assert deadline.left == 3
