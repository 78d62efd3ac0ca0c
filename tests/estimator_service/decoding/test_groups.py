"""Bytes and groups from shared counters, against the simulator's exact counts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from counter_hw import BankSpec, Device, FlowKey, InputError, Wiring, pack_keys
from estimator_service import Rates, estimate_rates
from estimator_service.decoding import decode
from estimator_service.decoding.request import Request
from estimator_service.estimators import METHODS, Options
from flow_data.key_choice import KeyChoice
from flow_data.selection import ONE_GROUP, Selection
from flow_data.table import KeyTable
from router_sim import BankSettings, KeySettings, Scenario, Zipf
from router_sim.scenario.overrides import override
from whalewatch.evaluation.recording import record
from whalewatch.evaluation.scoring import score

UNITS = ["packets", "bytes"]
VICTIM = "192.0.2.80"


@cache
def traffic(unit, declared=False):
    """Bulk flows, mixed flows, and a flood whose flows are nearly all too short to be sampled."""
    sources = [
        Zipf(flows=600, rate=2e4, size=1500, src="10.0.0.0/27"),
        Zipf(flows=1500, rate=3e4, size="imix", src="10.0.1.0/26"),
        Zipf(flows=400 if declared else 20_000, exponent=0, rate=8e3, size=60, dst=VICTIM),
    ]
    keys = KeySettings() if declared else KeySettings(sampling=32)
    return record(override(Scenario(duration=3, sources=sources, keys=keys), unit=unit))


def window(unit, seed=0, declared=False, **bank):
    settings = BankSettings(**{"counters": 512} | bank)
    return traffic(unit, declared).window(settings, None if declared else 32, seed)


def exact_for(rates, truth, rows):
    return truth.amounts(rates.unit)[KeyTable.of(truth.keys).find(rates.keys[rows])]


def coverage(rates, truth, top):
    rows = rates.largest(top)
    exact = exact_for(rates, truth, rows)
    return np.mean((rates.low[rows] - 1e-6 <= exact) & (exact <= rates.high[rows] + 1e-6))


def by_sampling(counted, unit, selection=None):
    samples = counted.samples
    groups = (selection or Selection()).groups(samples.keys)
    return groups.keys, 32 * groups.sums(samples.sums[:, 0] if unit == "bytes" else samples.counts)


@pytest.mark.parametrize(("mode", "most"), [("full", 0.5), ("scatter", 0.6), ("sliced", 1.2)])
def test_bytes_of_flows_against_sampling_alone_and_their_intervals(mode, most):
    truth, ours, alone, covered = traffic("bytes").truth, [], [], []
    for seed in range(4):
        counted = window("bytes", seed, mode=mode)
        rates = estimate_rates(counted, unit="bytes")
        ours.append(score(rates.keys, rates.amounts, truth, 50, "bytes").top_error)
        alone.append(score(*by_sampling(counted, "bytes"), truth, 50, "bytes").top_error)
        covered.append(coverage(rates, truth, 100))
    assert np.mean(ours) < most * np.mean(alone)
    assert 0.9 <= np.mean(covered) <= 0.99


def test_a_flood_of_short_packets_does_not_shorten_the_other_flows():
    sources = [
        Zipf(flows=2000, rate=2e4, size={52: 1, 1500: 2}),
        Zipf(flows=300_000, exponent=0, rate=1e5, size=60, dst=VICTIM, proto=17, dport=80),
    ]
    scenario = Scenario(duration=3, sources=sources, keys=KeySettings(sampling=32))
    flooded = record(override(scenario, unit="bytes"))
    rates = estimate_rates(flooded.window(BankSettings(counters=1024), 32, 0), unit="bytes")
    assert coverage(rates, flooded.truth, 200) >= 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("declared", [False, True])
def test_every_method_reads_bytes(method, declared):
    rates = estimate_rates(window("bytes", 0, declared, counters=4096), method, unit="bytes")
    truth = traffic("bytes", declared).truth
    assert rates.total == truth.bytes.sum()
    assert score(rates.keys, rates.amounts, truth, 20, "bytes").top_error < 0.02


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("method", ["bayes", "pmle"])
def test_groups_beat_sampling_cover_and_add_up(unit, method):
    selection = Selection.parse("src")
    truth, ours, alone, covered = traffic(unit).truth.select(selection), [], [], []
    for seed in range(6):
        counted = window(unit, seed)
        rates = estimate_rates(counted, method, unit=unit, group_by="src")
        ours.append(score(rates.keys, rates.amounts, truth, 20, unit).top_error)
        alone.append(score(*by_sampling(counted, unit, selection), truth, 20, unit).top_error)
        covered.append(coverage(rates, truth, 20))
        report = rates.report()
        listed = sum(flow.rate for flow in report.flows)
        assert listed + report.other_rate == pytest.approx(truth.amounts(unit).sum() / 3, rel=1e-9)
    assert np.mean(ours) < 0.7 * np.mean(alone)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("unit", UNITS)
def test_a_group_includes_its_flows_that_were_never_sampled(unit):
    flood = Selection.parse(filter=f"dst host {VICTIM}")
    exact = traffic(unit).truth.select(flood).amounts(unit).sum()
    solved = [estimate_rates(window(unit, seed), unit=unit) for seed in range(6)]
    assert np.mean([rates.select(flood).amounts.sum() for rates in solved]) < 0.3 * exact
    assert np.mean([rates.select(flood).total for rates in solved]) == pytest.approx(
        exact, rel=0.05
    )
    group = solved[0].select(replace(flood, group_by=ONE_GROUP))
    assert group.amounts[0] == pytest.approx(solved[0].select(flood).total)
    assert group.low[0] < exact < group.high[0] < 1.25 * exact


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("mode", ["full", "scatter"])
def test_groups_of_declared_flows_cover(unit, mode):
    truth = traffic(unit, True).truth.select(Selection.parse("src"))
    solved = (window(unit, seed, True, mode=mode, counters=1024) for seed in range(3))
    covered = [coverage(estimate_rates(w, unit=unit, group_by="src"), truth, 30) for w in solved]
    assert np.mean(covered) >= 0.9


def test_all_traffic_as_one_group_is_as_exact_as_the_total():
    rates = estimate_rates(window("bytes"), unit="bytes").select(Selection(ONE_GROUP))
    total = traffic("bytes").truth.bytes.sum()
    assert [*rates.low, *rates.amounts, *rates.high] == pytest.approx([total] * 3, rel=1e-6)


KEYS = pack_keys(FlowKey(f"10.0.0.{n // 2}", "10.9.0.1", 6, 1000 + n, 443) for n in range(6))


def counted_by(lengths, rows, key="5-tuple", mode="full", **naming):
    spec = BankSpec(mode, Wiring(64, 4), unit="bytes")
    choice = KeyChoice.parse(key)
    device = Device("edge", {"main": spec}, key=choice, **naming)
    before, rows = device.read(), np.array(rows, np.int64)
    device.update(choice.apply(KEYS)[rows], np.linspace(0, 0.9, len(rows)), None, np.array(lengths))
    device.latch(1.0)
    return device.read() - before


@pytest.mark.parametrize("method", ["bayes", "direct"])
@pytest.mark.parametrize("naming", [{"declared": KEYS}, {"key_sampling": 1}])
def test_exact_counts_give_exact_groups(method, naming):
    counted = counted_by([1500, 40, 576, 61, 9000], [0, 1, 1, 2, 5], **naming)
    report = estimate_rates(counted, method, unit="bytes", group_by="src").report()
    assert [flow.key for flow in report.flows] == [FlowKey(f"10.0.0.{n}") for n in (2, 0, 1)]
    for flow, exact in zip(report.flows, (9000, 2116, 61), strict=True):
        assert (flow.bytes, flow.low, flow.high) == pytest.approx([exact] * 3, abs=0.01)
        assert flow.packets is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", ["full", "scatter", "sliced"])
def test_any_small_window_gives_an_ordered_finite_answer(method, mode):
    rng = np.random.default_rng(0)
    for _ in range(25):
        packets, longest = rng.choice([0, 1, 3, 40, 400]), rng.choice([0, 40, 1500, 2**24 - 1])
        naming = {"key_sampling": rng.choice([1, 2, 32]), "declared": KEYS}
        naming = {name: naming[name] for name in rng.permutation([*naming])[: rng.integers(1, 3)]}
        lengths, rows = rng.integers(0, longest + 1, packets), rng.integers(0, 5, packets)
        counted = counted_by(lengths, rows, mode=mode, **naming)
        rates = decode(counted, Request("main", method, "bytes", Options(), also=KEYS[3:]))
        for shown in (rates, rates.select(Selection.parse("src", "not src port 1"))):
            assert np.isfinite(shown.amounts).all() and (shown.amounts >= 0).all()
            assert shown.amounts.sum() <= shown.total * (1 + 1e-9) + 1e-6
            if shown.low is not None:
                assert (shown.low <= shown.amounts + 1e-6).all()
                assert (shown.amounts <= shown.high + 1e-6).all() and np.isfinite(shown.high).all()


@pytest.mark.parametrize("unit", UNITS)
def test_a_flow_that_is_asked_for_is_read_from_its_counters(unit):
    counted, truth = window(unit, counters=1 << 18), traffic(unit).truth
    unsampled = KeyTable.of(counted.samples.keys).find(truth.keys) < 0
    missed = truth.keys[unsampled][np.argsort(-truth.amounts(unit)[unsampled])[:10]]
    asked = np.concatenate([missed, KEYS[:1]])
    rates = decode(counted, Request(next(iter(counted.banks)), "bayes", unit, Options(), asked))
    rows = KeyTable.of(rates.keys).find(asked)
    assert rates.amounts[rows[:-1]] == pytest.approx(exact_for(rates, truth, rows[:-1]), rel=0.03)
    assert rates.low[rows[-1]] == 0 and rates.amounts[rows[-1]] < 0.01 * rates.amounts[rows[0]]


@pytest.mark.parametrize("said", [True, False])
@pytest.mark.parametrize(
    ("question", "reason"),
    [
        ({"group_by": "dst"}, "keyed by src/31.*no destination"),
        ({"group_by": "src"}, "only 31 bits of an IPv4 source"),
        ({"filter": "port 443"}, "no source port"),
    ],
)
def test_a_question_finer_than_the_keys_is_refused_with_the_reason(said, question, reason):
    counted = counted_by([100] * 6, range(6), "src/31", key_sampling=1)
    counted = counted if said else replace(counted, key=KeyChoice())
    assert estimate_rates(counted, unit="bytes", group_by="src/24").amounts == pytest.approx([600])
    with pytest.raises(InputError, match=reason):
        estimate_rates(counted, unit="bytes", **question)


def test_a_window_without_a_unit_says_so():
    with pytest.raises(InputError, match="no bytes in this window"):
        estimate_rates(window("packets"), unit="bytes")
    with pytest.raises(InputError, match="are in bytes"):
        _ = estimate_rates(window("bytes"), unit="bytes").packets


def test_rates_keep_their_first_names():
    given = {"keys": KEYS[:1], "packets": np.array([3.0]), "total_packets": 5.0}
    rates = replace(Rates("bayes", "full", 0, 1, 1, **given), packets=np.array([4.0]))
    assert (rates.packets[0], rates.total_packets, rates.report().other_rate) == (4, 5, 1)
