from itertools import combinations, product

import numpy as np
import pytest

from estimator_service.estimators import estimate
from estimator_service.estimators.penalties import quantised
from estimator_service.estimators.penalties.quantised import Lattice
from tests.estimator_service.estimators import cases


def tiny_case(seed, n, size):
    rng = np.random.default_rng(seed)
    F = cases.regular(6, n, 3, rng)
    return F, rng.poisson(F @ (cases.sparse_flows(n, 2, rng, size) + 0.2)).astype(float)


def objective(F, y, x, lattice):
    return cases.negative_log_likelihood(F, y, x) + 2 * lattice.penalty(np.count_nonzero(x))


def points(lattice):
    levels = int(lattice.levels)
    every = product(range(levels + 1), repeat=lattice.n)
    return [lattice.quantum * np.array(point) for point in every if sum(point) <= levels]


@pytest.mark.parametrize("lattice", [Lattice(1, 1, 1), Lattice(1, 50, 1), Lattice(5, 2, 0.5)])
def test_the_penalty_meets_krafts_inequality(lattice):
    assert sum(np.exp(-lattice.penalty(np.count_nonzero(x))) for x in points(lattice)) <= 1


def test_the_charge_is_the_papers_at_the_papers_quantum():
    delta = (2 * 5000 * 100) ** -2
    assert Lattice(5000, 100, delta**0.5).charge == pytest.approx(np.log(1 / delta))


@pytest.mark.parametrize("exhaustive", [True, False])
def test_tiny_cases_match_brute_force(exhaustive, monkeypatch):
    if not exhaustive:
        monkeypatch.setattr(quantised, "EXHAUSTIVE_SIZE", 1)
    lattice = Lattice(5, 24, 4)
    candidates = points(lattice)
    optimal = 0
    for seed in range(20):
        F, y = tiny_case(seed, 5, 12)
        fit = estimate(F, y, penalty="l0", total=24, quantum=4)
        assert fit.converged and fit.details["l0"]["exhaustive"] == exhaustive
        assert (fit.x % 4 == 0).all() and fit.x.sum() <= 24
        assert fit.objective == pytest.approx(objective(F, y, fit.x, lattice))
        best = min(objective(F, y, x, lattice) for x in candidates)
        optimal += fit.objective == pytest.approx(best)
    assert optimal >= (20 if exhaustive else 18)  # a local search may stop short


@pytest.mark.parametrize("seed", range(6))
def test_a_fine_quantum_finds_the_best_support(seed):
    F, y = tiny_case(seed, 6, 60)
    lattice = Lattice(6, 200, 1e-3)
    values = []
    for support in (list(s) for size in range(1, 7) for s in combinations(range(6), size)):
        x = np.zeros(6)
        x[support] = estimate(F[:, support], y).x
        values.append(objective(F, y, x, lattice))
    fit = estimate(F, y, penalty="l0", total=200, quantum=1e-3)
    assert fit.objective == pytest.approx(min(values), abs=1e-3)


@pytest.mark.parametrize("background", [False, True])
def test_it_keeps_exactly_the_whales(background):
    rng = np.random.default_rng(0)
    F, truth = cases.regular(200, 2000, 8, rng), cases.sparse_flows(2000, 20, rng, 500)
    fit = estimate(F, rng.poisson(F @ truth + 5 * background), penalty="l0", background=background)
    assert fit.converged and np.array_equal(fit.x > 0, truth > 0)


@pytest.mark.parametrize("quantum", [4, 1e-3])
def test_it_respects_the_floor(quantum):
    F = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]])
    fit = estimate(F, [40, 40, 0, 0], penalty="l0", floor=2, quantum=quantum)
    assert fit.x == pytest.approx([40, 0, max(quantum, 2)], abs=0.01)


def test_a_lattice_that_cannot_explain_the_counts_is_not_converged():
    fit = estimate(np.eye(3), [5, 5, 5], penalty="l0", total=2, quantum=1)
    assert not fit.converged and "explain every count" in fit.warnings[0]
