"""The tracking kernels against plain references."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from estimator_service.tracking.evidence import Counters, Evidence, observe
from estimator_service.tracking.segments import judge, partition


def series_of(counts, shift=1.0):
    return Evidence(np.append(0.0, np.cumsum(counts)), np.arange(len(counts) + 1.0), shift)


def test_a_span_has_the_poisson_rate_and_error():
    span = judge(series_of([500, 90, 110, 103]), 1, 4)
    assert span.rate == pytest.approx(100)
    assert span.sd == pytest.approx(np.sqrt(101 / 3), rel=0.01)
    assert span.idle < 1e-9 and judge(series_of([1, 0, 2]), 0, 3).idle > 0.5


@pytest.mark.parametrize("seed", range(5))
def test_the_partition_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    series = series_of(rng.poisson(np.repeat([5, 60, rng.choice([1, 20, 70])], 3)))
    log_hazard = -rng.uniform(2, 6, 9)

    def score(cuts):
        spans = (judge(series, a, b).log_evidence for a, b in pairwise((0, *cuts, 9)))
        return sum(spans) + log_hazard[list(cuts)].sum()

    winner = max((c for k in range(9) for c in combinations(range(1, 9), k)), key=score)
    best, begins = np.empty(10), np.empty(10, np.int64)
    partition(series, log_hazard, best, begins)
    assert best[9] == pytest.approx(score(winner)) and begins[9] == winner[-1]


@pytest.mark.parametrize(("shared", "per_count"), [(True, 1.0), (False, 4.0), (False, 200.0)])
def test_a_series_is_poisson_about_the_flow_s_rate(shared, per_count):
    rng, blocks, rate = np.random.default_rng(0), 3000, 4000.0
    others = np.array([[0.0], [3000], [9000], [50_000]]) / per_count
    own = rng.poisson(rate / per_count, (1 if shared else 4, blocks))
    counts = (own + rng.poisson(others, (4, blocks))).astype(float)
    expected = np.repeat(others + rate / per_count, blocks, axis=1)
    bank = Counters(counts, expected, np.ones(blocks), np.zeros(blocks), per_count, shared, 1.0)
    series = observe(bank, np.arange(4), np.zeros(blocks), np.full(blocks, rate))
    seen, exposure = np.diff(series.counts), np.diff(series.exposure)
    assert seen.sum() / exposure.sum() - series.shift == pytest.approx(rate, rel=0.01)
    assert seen.var() == pytest.approx(seen.mean(), rel=0.1)
