import json
from itertools import combinations

import numpy as np
import pytest

from counter_hw import Wiring
from tests.counter_hw.reference import some_keys
from tests.whalewatch.command import call
from whalewatch.evaluation.audit import expansion, isometry


def epsilon(columns, flows):
    return 1 - len(np.unique(columns[list(flows)])) / (len(flows) * columns.shape[1])


@pytest.mark.parametrize("seed", range(6))
def test_expansion_and_rip1_against_brute_force(seed):
    rng, wiring, keys = np.random.default_rng(seed), Wiring(40, 4, seed), some_keys(16)
    columns = wiring.columns(keys)
    sets = [flows for size in range(1, 5) for flows in combinations(range(16), size)]
    worst = max(epsilon(columns, flows) for flows in sets)
    found = expansion.worst_set(columns, 40, 4, rng)
    assert found.exact and found.epsilon == worst == epsilon(columns, found.flows)
    searched = expansion.search(columns, 40, 4, rng)
    assert len(set(searched)) == len(searched) and epsilon(columns, searched) == worst
    ratios = isometry.rip1_ratios(columns, 4, found.flows, rng)
    assert 1 - 2 * worst <= ratios.worst_found <= ratios.least <= ratios.most <= 1
    x = rng.normal(size=16)
    by_matrix = np.abs(wiring.matrix(keys) @ x).sum() / (4 * np.abs(x).sum())
    assert isometry.ratio(columns, x) == pytest.approx(by_matrix)


def test_the_search_finds_twins_in_a_large_graph():
    columns = Wiring(65536, 8).columns(some_keys(100_000))
    columns[70_001] = columns[123]
    found = expansion.worst_set(columns, 65536, 4, np.random.default_rng(0))
    assert not found.exact and (sorted(found.flows), found.epsilon) == ([123, 70_001], 0.5)


def audit(*arguments):
    return json.loads(call("audit", *arguments, "--json").out)


def test_the_papers_case_is_no_expander_and_the_audit_says_so():
    found = audit("--trials", 2, "--wiring", "biregular")
    assert (found["degrees"]["right_least"], found["degrees"]["right_most"]) == (50, 50)
    by_chance = 1 - 100 * (1 - 0.99**60) / 60
    assert found["expansion"]["random_sets"] == pytest.approx(by_chance, abs=0.01)
    assert found["expansion"]["epsilon"] > 0.5 and not found["expansion"]["exact"]
    assert not any(bound["applies"] for bound in found["bounds"])


def test_where_the_hypotheses_hold_so_do_the_bounds():
    small = ("--flows", 40, "--whales", 1, "--wiring", "parvaresh-vardy")
    small += ("--counters", 4096, "--degree", 16, "--trials", 20)
    found = audit(*small)
    assert found["expansion"]["exact"] and found["hypotheses"][0]["holds"]
    bounds = [bound for bound in found["bounds"] if bound["applies"]]
    assert len(bounds) == 5 and all(b["measured"]["mean"] < b["bound"] for b in bounds)
    # One flow of 40,000 packets: the bound is its deviation, the risk √(2/π) of that.
    assert bounds[0]["bound"] == pytest.approx(0.005, rel=0.1)
    assert bounds[0]["measured"]["mean"] == pytest.approx(0.004, rel=0.4)
    assert "(exact)" in call("audit", *small).out


def test_a_long_window_needs_no_long_simulation_and_meets_algorithm_1s_hypothesis():
    short, long = (audit("--flows", 50, "--trials", 2, "--duration", t) for t in (1, 1e6))
    assert long["seconds"] == 1e6 and short["hypotheses"][2] == long["hypotheses"][2]
    assert (short["hypotheses"][3]["holds"], long["hypotheses"][3]["holds"]) == (False, True)


def test_it_takes_the_flags_that_a_trace_may_need(tmp_path):
    table = tmp_path / "flows.csv"
    table.write_text("a,b,c,d\n1,10.0.0.1,10.0.0.2,50\n2,10.0.0.1,10.0.0.3,70\n")
    flags = (table, "--trials", 2, "--columns", "time=a,src=b,dst=c,packets=d")
    assert (audit(*flags)["flows"], audit(*flags, "--key", "src")["flows"]) == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--wiring", "biregula"], "did you mean 'biregular'"),
        (["--wiring", "parvaresh-vardy", "--counters", 800], "such as 512 or 4,096"),
        (["paper", "--flows", 9], "its own flows"),
        (["--flows", 0], "--flows"),
        (["--flows", 9, "--whales", 10], "cannot be among"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    assert message in call("audit", *arguments, status=2).err
