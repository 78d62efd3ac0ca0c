from functools import partial

import numpy as np
import pytest

from estimator_service import estimate, estimate_rates
from router_sim import Bank, load
from tests.estimator_service.estimators.bayes.traffic import Trial, trial, zipf
from whalewatch.evaluation.recording import record

MODES = ("full", "scatter", "sliced")
HEAVY_TAIL = partial(zipf, flows=2000, exponent=1.1, packets=400_000)


def whales(rng, count=30, flows=2000, packets=2000):
    return rng.poisson(packets * (np.arange(flows) < count))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("one_in", [None, 32])
def test_intervals_are_honest_and_errors_below_pmle(mode, one_in):
    trials = [trial(seed, HEAVY_TAIL, mode, one_in=one_in) for seed in range(4)]
    assert all(t.rates.converged for t in trials)
    assert 0.9 <= np.mean([t.coverage() for t in trials]) <= 0.99
    pmle = [t.score(estimate_rates(t.window, "pmle")).l1_error for t in trials]
    assert np.mean([t.score().l1_error for t in trials]) < np.mean(pmle)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("exponent", [0, 0.7, 1.3])
def test_it_beats_sampling_alone(mode, exponent):
    sizes = partial(zipf, flows=1500, exponent=exponent, packets=200_000)
    trials = [trial(seed, sizes, mode, 256, one_in=32) for seed in range(3)]
    for error in ("top_error", "l1_error"):
        ours = np.mean([getattr(t.score(), error) for t in trials])
        assert ours < np.mean([getattr(t.sampling_score(), error) for t in trials])


@pytest.mark.parametrize("spread", [0.3, 0.5])
def test_largest_flows_that_barely_stand_out_are_not_shrunk_below_sampling(spread):
    def sizes(rng):
        return rng.poisson(100 * rng.lognormal(-(spread**2) / 2, spread, 5000))

    trials = [trial(seed, sizes, "sliced", 1024, one_in=32) for seed in range(4)]
    ours = np.mean([t.score().top_error for t in trials])
    assert ours < 0.95 * np.mean([t.sampling_score().top_error for t in trials])


def test_sparse_traffic_on_a_full_bank_is_recovered_exactly():
    found = trial(0, whales)
    for values in (found.rates.low, found.rates.packets, found.rates.high):
        np.testing.assert_array_equal(values, found.truth.packets)
    assert found.rates.converged and not found.rates.warnings


@pytest.mark.parametrize("degree", [4, 8])
def test_almost_as_many_flows_as_counters_are_recovered_exactly(degree):
    found = trial(0, lambda rng: rng.integers(1, 10_000, 480), degree=degree)
    for values in (found.rates.low, found.rates.packets, found.rates.high):
        np.testing.assert_array_equal(values, found.truth.packets)
    assert found.rates.converged and not found.rates.warnings


def test_fewer_flows_than_counters_are_not_called_exact_if_they_can_trade_packets():
    ring = np.array([[1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]).repeat(2, axis=0)
    result = estimate(ring, ring @ [50, 70, 20, 90], "bayes", noise="none")
    assert (result.high > result.low).all()


def test_a_lone_scatter_flow_is_exact_as_every_packet_is_counted_once():
    found = trial(0, lambda _: np.array([12_345]), "scatter")
    assert found.rates.low[0] == found.rates.packets[0] == found.rates.high[0] == 12_345


def test_a_lone_sliced_flow_has_the_binomial_interval():
    found = trial(0, lambda _: np.array([1_000_000]), "sliced", counters=400)
    counted = found.window.banks["bank"].total
    assert found.rates.packets[0] == pytest.approx(100 * counted, rel=0.002)
    width = 2 * 1.96 * 100 * np.sqrt(counted * 0.99)
    assert found.rates.high[0] - found.rates.low[0] == pytest.approx(width, rel=0.06)


@pytest.mark.parametrize("mode", ["full", "scatter"])
@pytest.mark.parametrize(
    ("count", "degree"), [(100, 1), (100, 2), (120, 3), (160, 4), (200, 8), (900, 4)]
)
def test_beyond_recovery_it_warns_and_still_covers(mode, count, degree):
    found = trial(1, partial(whales, count=count, flows=4000), mode, degree=degree)
    assert found.rates.warnings
    assert found.coverage() >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_degree_three_is_not_trusted_near_its_limit(seed):
    def sizes(rng):
        return rng.integers(1, 10**6, 800) * (np.arange(800) < 240)

    found = trial(seed, sizes, counters=400, degree=3)
    assert found.coverage() >= 0.9


def test_an_overloaded_bank_with_samples_is_named_and_loses_nothing():
    found = trial(0, partial(zipf, flows=8000, exponent=0.3, packets=300_000), "full", 32, 4, 32)
    assert found.rates.details["overloaded"]
    assert "overloaded" in found.rates.warnings[0]
    assert found.score().l1_error < found.sampling_score().l1_error
    assert found.coverage() >= 0.88


def test_as_many_whales_as_counters_do_not_make_it_overconfident():
    sizes = partial(whales, count=30, flows=30, packets=500)
    trials = [trial(seed, sizes, "full", 32, 8, one_in=32) for seed in range(6)]
    assert np.mean([t.coverage() for t in trials]) >= 0.88


def test_the_data_centre_trace_meets_its_goal(data):
    traffic = record(load(data / "traces" / "datacentre.pcap.gz"))
    trials = [Trial(traffic.window(Bank(), 32, seed), traffic.truth) for seed in range(6)]
    assert np.mean([t.score().top_error for t in trials]) <= 0.018
    assert 0.9 <= np.mean([t.coverage() for t in trials]) <= 0.99
