import numpy as np
import pytest
from scipy import stats

from counter_hw import Bank, BankSpec, InputError, Wiring
from counter_hw.sampler import KeySampler
from tests.counter_hw.reference import bank_counts, some_keys

MODES = ["sliced", "full", "scatter"]
KEYS = some_keys(40)


@pytest.mark.parametrize("kind", ["hashed", "biregular"])
@pytest.mark.parametrize("mode", MODES)
def test_kernels_match_the_reference_however_packets_are_batched(mode, kind):
    rng = np.random.default_rng(0)
    rows, times = rng.integers(0, len(KEYS), 20_000), np.sort(rng.random(20_000))
    spec = BankSpec(mode, Wiring(23, 5, 9, kind))
    columns = spec.wiring.columns(KEYS, KEYS)[rows].tolist()
    expected = bank_counts(mode, 23, columns, times, seed=4, cycle=0.01)
    whole, pieces = (Bank(spec, 4, 0.01, KEYS) for _ in range(2))
    whole.update(KEYS[rows], times)
    for part in np.split(np.arange(len(rows)), [0, 1, 4, 1030, 18_000]):
        pieces.update(KEYS, times[part], rows[part])
    assert whole.read().counters.tolist() == pieces.read().counters.tolist() == expected.tolist()
    assert whole.read().total == expected.sum() > 0


@pytest.mark.parametrize("degree", [1, 4, 8, 11])
def test_a_full_bank_holds_exactly_f_times_x(degree):
    x = np.random.default_rng(0).integers(0, 2000, len(KEYS))
    bank = Bank(BankSpec("full", Wiring(64, degree)))
    bank.update(KEYS.repeat(x, axis=0))
    assert np.array_equal(bank.read().counters, bank.spec.wiring.matrix(KEYS) @ x)


def poisson_windows(mode, trials=1500):
    """Counts of independent one-second windows of Poisson flows, and their expected values."""
    rng, rates = np.random.default_rng(1), 400 / np.arange(1, 41)
    spec = BankSpec(mode, Wiring(16, 4))
    bank, readings = Bank(spec, cycle=0.25), [np.zeros(16)]
    for second in range(trials):
        rows = rng.permutation(np.arange(40).repeat(rng.poisson(rates)))
        bank.update(KEYS, second + np.sort(rng.random(len(rows))), rows)
        readings.append(bank.read().counters.astype(float))
    share = {"sliced": 1 / 16, "scatter": 1 / 4, "full": 1}[mode]
    return np.diff(readings, axis=0), share * (spec.wiring.matrix(KEYS) @ rates)


def largest_correlation(counts):
    """In standard deviations of what independent counters would show."""
    return np.abs(np.triu(np.corrcoef(counts.T), 1)).max() * np.sqrt(len(counts))


@pytest.mark.parametrize("mode", ["sliced", "scatter"])
def test_poisson_modes_give_independent_poisson_counts(mode):
    counts, mean = poisson_windows(mode)
    trials = len(counts)
    assert np.abs((counts.mean(axis=0) - mean) / np.sqrt(mean / trials)).max() < 4
    assert np.abs(counts.var(axis=0) / mean - 1).max() < 4 * np.sqrt(2 / trials)
    assert largest_correlation(counts) < 4.2


def test_the_counters_of_a_full_bank_are_not_independent():
    assert largest_correlation(poisson_windows("full", 300)[0]) > 10


def test_a_flow_as_periodic_as_the_cycle_is_still_sliced_fairly():
    bank = Bank(BankSpec("sliced", Wiring(16, 4)))
    bank.update(KEYS, (np.arange(40_000) + 0.3) * 0.001, np.zeros(40_000, int))
    assert bank.read().total == pytest.approx(10_000, abs=350)


@pytest.mark.parametrize("width", [8, 13, 16, 32, 64])
@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
def test_counters_have_their_width(width, overflow):
    bank = Bank(BankSpec("full", Wiring(1, 1), width, overflow))
    bank.update(KEYS, rows=np.zeros(70_000, int))
    expected = 70_000 % 2**width if overflow == "wrap" else min(70_000, 2**width - 1)
    assert (bank.read().counters.tolist(), bank.read().total) == ([expected], 70_000)


@pytest.mark.parametrize(("mode", "writes"), [("sliced", 0.01), ("full", 8), ("scatter", 1)])
def test_costs_are_what_the_bank_does(mode, writes):
    spec = BankSpec(mode, Wiring(800, 8), width=12)
    bank, rng = Bank(spec), np.random.default_rng(0)
    bank.update(KEYS, rng.random(500_000), rng.integers(0, 40, 500_000))
    assert spec.writes_per_packet == writes == pytest.approx(bank.read().total / 5e5, rel=0.05)
    assert spec.sram_bytes == 1200


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((KEYS[:, :4], np.zeros(40)), "shape"),
        ((KEYS.astype(float), np.zeros(40)), "uint64"),
        ((KEYS,), "one time for each packet"),
        ((KEYS, np.full(40, np.nan)), "finite"),
        ((KEYS, np.full(40, -1.0)), "negative"),
        ((KEYS, np.zeros(1), np.array([40])), "indices"),
        ((KEYS, np.zeros(1), np.array([-1])), "indices"),
    ],
)
def test_bad_packets_never_reach_a_kernel(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Bank(BankSpec("sliced", Wiring(16, 4))).update(*arguments)


def sampled_positions(one_in, batches):
    keys, sampler = some_keys(4096), KeySampler(one_in, seed=5)
    for part in np.array_split(keys, batches):
        sampler.update(part)
    return (sampler.read().keys[:, 4] & 0xFFF).astype(int)


def test_sampling_does_not_depend_on_batches_and_one_in_one_takes_all():
    assert np.array_equal(sampled_positions(32, 1), sampled_positions(32, 500))
    assert np.array_equal(sampled_positions(1, 3), np.arange(4096))


def test_each_packet_is_sampled_independently():
    gaps = np.diff(sampled_positions(3, 1))
    observed = np.bincount(np.minimum(gaps, 8))[1:]
    chances = np.append(stats.geom.pmf(np.arange(1, 8), 1 / 3), stats.geom.sf(7, 1 / 3))
    assert stats.chisquare(observed, chances * len(gaps)).pvalue > 1e-3
