import csv

import numpy as np
import pytest

from tests.whalewatch.command import call
from whalewatch.evaluation.experiments import trials
from whalewatch.evaluation.experiments.plans import plan
from whalewatch.evaluation.experiments.runner import run_experiment
from whalewatch.evaluation.experiments.summary import summarise


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_full_plans_have_the_papers_sizes():
    sparse, whales, updates = (plan(name, True, 0) for name in ("sparse", "whales", "updates"))
    assert {(t.flows, t.whales, t.intensity) for t in sparse} == {
        (100_000, k, intensity) for k in (100, 500, 1000) for intensity in (10**4, 10**5)
    }
    assert (sparse[0].counters, sparse[-1].counters, sparse[-1].trial) == (100, 20_000, 9)
    assert {(t.flows, t.counters, t.updates, t.alpha) for t in whales} == {
        (5000, 800, 40, alpha) for alpha in (1, 1.5, 2)
    }
    assert (updates[0].updates, updates[-1].updates, updates[-1].whales) == (10, 200, 30)
    assert whales[-1].trial == updates[-1].trial == 29


def test_a_trial_depends_on_its_seed_alone():
    first, again, other = (plan("updates", False, seed)[0].run() for seed in (1, 1, 2))
    assert first == again != other


def test_the_order_of_the_methods_depends_on_the_comparison():
    found = trials.RouterTrial(5000, 800, 1.0, 30, 40, seed=0, trial=0).run()
    error = {(one.comparison, one.method): one.error for one in found}
    same, equal = (error[way, trials.PMLE] for way in (trials.SAME, trials.EQUAL))
    assert equal < error[trials.SAME, trials.LP] == error[trials.SAME, trials.EXACT] < same / 5


def test_scattered_packets_are_each_counted_once_in_their_own_counters():
    rng = np.random.default_rng(0)
    F = trials.random_matrix(3, 800, rng)
    y = trials.scatter(F, np.array([0, 80_000, 0]), rng)
    assert y.sum() == 80_000 and y == pytest.approx(F @ [0, 10_000, 0], rel=0.05)


def test_a_tie_with_a_minnow_is_not_a_recovery():
    truth = np.array([9.0, 5, 0.1])
    assert trials.score(np.array([4.0, 6, 1]), truth, 2).recovered
    assert not trials.score(np.array([9.0, 0, 0]), truth, 2).recovered


def test_the_best_shrinkage_beats_a_grid():
    rng = np.random.default_rng(0)
    truth = rng.random(50)
    x = truth * rng.uniform(0.9, 2, 50)
    best = np.abs(trials.best_shrinkage(x, truth) * x - truth).sum()
    assert best <= min(np.abs(scale * x - truth).sum() for scale in np.linspace(0, 1, 500))


def test_bands_match_their_closed_forms():
    errors = np.random.default_rng(0).normal(1, 0.1, 100)
    (row,) = summarise(
        [
            {"method": "m", "trial": i, "error": error, "recovered": i < 50, "converged": i > 0}
            for i, error in enumerate(errors)
        ]
    )
    assert row["error_high"] - row["error_low"] == pytest.approx(0.392 * errors.std(), rel=0.1)
    assert (row["recovery_low"], row["recovery_high"]) == pytest.approx((0.4038, 0.5962), abs=1e-4)
    assert (row["trials"], row["unconverged"]) == (100, 1)


def test_sparse_recovery_has_a_phase_transition(tmp_path):
    ends = [t for t in plan("sparse", False, 0, 2) if t.whales == 50 and t.counters in (150, 800)]
    run_experiment("sparse", ends, tmp_path, workers=1)
    rows = [row for row in read(tmp_path / "sparse.csv") if row["method"] == trials.PMLE]
    assert [float(row["error"]) < 0.02 for row in rows] == [False, True] * 2
    assert (tmp_path / "sparse.png").read_bytes().startswith(b"\x89PNG")


def test_whales_draws_both_measures(tmp_path):
    few = [t for t in plan("whales", False, 0, 1) if t.whales == 10]
    files = run_experiment("whales", few, tmp_path, workers=1).files
    assert [file.name for file in files[2:]] == ["whales-error.png", "whales-recovery.png"]
    assert sorted(files) == sorted(tmp_path.iterdir())


def test_the_command_writes_every_trial(tmp_path):
    printed = call("experiment", "updates", "--trials", 2, "--workers", 1, "--out", tmp_path)
    assert "equal expected counts" in printed.out and "updates.png" in printed.out
    assert len(read(tmp_path / "updates-trials.csv")) == 2 * len(read(tmp_path / "updates.csv"))


def test_a_misspelt_name_gets_the_nearest():
    assert "did you mean 'whales'" in call("experiment", "wales", status=2).err
