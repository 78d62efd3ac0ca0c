import numpy as np
import pytest
from scipy import stats

from counter_hw import FlowKey, MismatchError, Window, wire
from router_sim import Bank, Change, Churn, Fault, Flow, Keys, Router, Scenario, Whales, Zipf, load
from router_sim.scenario.overrides import override
from router_sim.traffic.alias import alias_table
from whalewatch.evaluation.measure import windows

BANKS = [Bank(mode=mode, counters=64) for mode in ("sliced", "scatter", "full")]
BUSY = Scenario(
    duration=3,
    sources=[Zipf(name="z", flows=50, rate=500), Churn(rate=200, lifetime=0.5)],
    timeline=[Change(at=0.7, source="z", action="ramp", rate=50, seconds=1.1)],
    banks=BANKS,
    keys=Keys(sampling=4),
    link={"rate": 600, "buffer": 5},
)


def everything(scenario, **settings):
    router = Router(scenario, **settings)
    latches = [wire.encode(s).replace(s.boot_id.encode(), b"") for s in router.snapshots()]
    return latches, router.link(), router.truth().packets.tolist()


def packets_of(scenario):
    batches = []
    router = Router(scenario, tap=batches.append)
    list(router.snapshots())
    times, keys = (
        np.concatenate([getattr(b, name) for b in batches]) for name in ("times", "keys")
    )
    return times, keys, router


@pytest.mark.parametrize(
    "scenario", [BUSY, override(load("replay"), duration=9)], ids=["busy", "replay"]
)
def test_results_do_not_depend_on_batch_size(scenario):
    expected = everything(scenario)
    assert everything(scenario, batch=7) == everything(scenario, batch=300) == expected


def test_a_seed_repeats_and_another_differs():
    assert everything(BUSY) == everything(BUSY, batch=1) != everything(override(BUSY, seed=1))


def test_the_banks_hold_the_true_counts():
    router = Router(BUSY)
    window, truth = Window.join(windows(router)), router.truth()
    full = window.banks["full"]
    assert np.array_equal(full.counts, full.spec.wiring.matrix(truth.keys) @ truth.packets)
    assert window.banks["scatter"].total == truth.packets.sum() == router.link().packets
    assert router.link().dropped > 0  # the tap sits before the link


def test_each_flow_is_a_poisson_process_at_its_rate():
    times, keys, router = packets_of(Scenario(duration=50, sources=[Zipf(flows=20, rate=2000)]))
    truth, weights = router.truth(), 1 / np.arange(1, 21)
    assert np.sort(truth.expected)[::-1] == pytest.approx(1e5 * weights / weights.sum())
    deviation = ((truth.packets - truth.expected) ** 2 / truth.expected).sum()
    assert stats.chi2.sf(deviation, 20) > 1e-3
    for row in np.argsort(truth.expected)[[0, -1]]:
        gaps = np.diff(times[(keys == truth.keys[row]).all(axis=1)])
        assert stats.kstest(gaps, stats.expon(scale=50 / truth.expected[row]).cdf).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_an_alias_table_gives_each_outcome_its_weight(seed):
    rng = np.random.default_rng(seed)
    weights = rng.pareto(1, 30) * (rng.random(30) < 0.7)
    threshold, under, over = alias_table(weights, np.arange(30)).astype(int).T
    chances = np.bincount(under, threshold / 2**32, 30) + np.bincount(
        over, 1 - threshold / 2**32, 30
    )
    assert chances / 30 == pytest.approx(weights / weights.sum(), abs=1e-8)


def test_the_papers_whales_and_minnows():
    router = Router(Scenario(duration=1, sources=[Whales(exponent=1.5)]))
    router.advance()
    expected = router.truth().expected
    rates = np.sort(expected)[::-1]
    assert rates[:30] == pytest.approx(1000 * np.arange(1, 31) ** -1.5)
    assert stats.kstest(rates[30:], stats.halfnorm(scale=1e-3).cdf).pvalue > 1e-3
    # A flow's place in the declared table must not give its size away.
    assert abs(stats.spearmanr(expected, np.arange(5000)).statistic) < 0.05
    assert np.argsort(-expected)[:30].max() > 1000


@pytest.mark.parametrize(
    ("timeline", "per_second"),
    [
        ([(1, "start"), (3, "stop")], [0, 4, 4, 0, 0]),
        ([(1, "stop"), (3, "start", 2)], [4, 0, 0, 2, 2]),
        ([(2.5, "step", 8)], [4, 4, 6, 8, 8]),
        ([(1, "ramp", 0, 2)], [4, 3, 1, 0, 0]),
        ([(1, "burst", 9, 2)], [4, 9, 9, 4, 4]),
        ([(0, "ramp", 12, 4), (1, "burst", 1, 1)], [5, 1, 9, 11, 12]),
        ([(2, "stop"), (1, "burst", 9, 3)], [4, 9, 0, 0, 0]),
    ],
)
def test_the_timeline(timeline, per_second):
    changes = [dict(zip(("at", "action", "rate", "seconds"), c, strict=False)) for c in timeline]
    changes = [
        c | {"source": "f"} | ({"rate": c["rate"] * 1e4} if "rate" in c else {}) for c in changes
    ]
    times, _, router = packets_of(
        Scenario(duration=5, sources=[Flow(name="f", rate=4e4)], timeline=changes)
    )
    expected = 1e4 * np.array(per_second)
    assert (
        np.abs(np.bincount(times.astype(int), minlength=5) - expected) <= 4 * np.sqrt(expected)
    ).all()
    assert router.truth().expected.sum() == pytest.approx(expected.sum())


def test_churn_keeps_about_its_number_of_whales_alive():
    router = Router(
        Scenario(duration=200, sources=[Churn(alive=4, lifetime=1, rate=100, spread=1)])
    )
    list(router.snapshots())
    assert router.link().packets == pytest.approx(200 * 4 * 100, rel=0.15)
    assert router.link().packets == pytest.approx(router.truth().expected.sum(), rel=0.015)
    assert np.count_nonzero(router.truth().packets) > 150


def test_given_key_fields_are_kept_and_keys_can_be_coarser():
    source = Zipf(flows=30, rate=1000, src="2001:db8::/64", dst="2001:db8:1::9", proto=58)
    keys = list(map(FlowKey.unpack, Router(Scenario(sources=[source])).truth().keys))
    assert {(k.src[:10], k.dst, k.proto, k.dport) for k in keys} == {
        ("2001:db8::", "2001:db8:1::9", 58, 0)
    }
    by_host = Router(Scenario(sources=[source], keys=Keys(by="dst"))).truth().keys
    assert list(map(FlowKey.unpack, by_host)) == [FlowKey(dst="2001:db8:1::9")]


def test_a_whale_laid_over_a_trace_ends_with_it():
    times, keys, router = packets_of(load("replay"))
    intruder = (keys == FlowKey("203.0.113.66", "192.0.2.53", 17, 4444, 53).pack()).all(axis=1)
    assert np.count_nonzero(~intruder) == router.trace.tally.packets == 20_000
    assert times[intruder].min() > 8 and np.count_nonzero(intruder) == pytest.approx(4800, abs=250)
    assert (np.diff(times) >= 0).all()
    assert 0 < router.time - times[~intruder].max() < 0.0011


def test_the_last_latch_falls_on_the_end():
    snapshots = Router(override(BUSY, duration=2.25)).snapshots()
    assert [(s.sequence, s.time, s.final) for s in snapshots] == [
        (1, 1, False),
        (2, 2, False),
        (3, 2.25, True),
    ]


def test_a_reboot_restarts_the_clock_and_rewiring_does_not():
    faults = (Fault(at=1.5, kind="reboot"), Fault(at=2.5, kind="rewire"))
    first, second, third = Router(BUSY.model_copy(update={"faults": faults})).snapshots()
    assert [(s.sequence, s.time) for s in (first, second, third)] == [(1, 1), (1, 0.5), (2, 1.5)]
    with pytest.raises(MismatchError, match="rebooted"):
        second - first
    with pytest.raises(MismatchError, match="differs in mode, wiring, width or unit"):
        third - second
