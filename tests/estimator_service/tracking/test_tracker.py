from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from counter_hw import BankSpec, Device, FlowKey, InputError, Window, Wiring
from counter_hw.cache.spec import CacheSpec
from estimator_service import estimate_rates
from estimator_service.tracking import Tracker, changes, past
from router_sim.truth import Truth
from tests.estimator_service.estimators.bayes.traffic import numbered_keys, observe
from whalewatch.evaluation.scoring import aligned

KEYS = numbered_keys(300)
STEADY = np.where(np.arange(300) < 8, 8000 / (1 + np.arange(300)), 0.0)
EVENTS = {"start": (100, 10, 3000), "stop": (1, 16, 0), "step": (2, 22, 7000)}
"""Each kind's flow, time and new rate."""


def rates_at(time):
    rates = STEADY.copy()
    for flow, at, rate in EVENTS.values():
        rates[flow] = rate if time >= at else rates[flow]
    return rates


def stream(mode, one_in=None, spans=None, rates=rates_at, seed=0):
    """Windows over (start, seconds) spans; rates are read four times in each."""
    rng, spec = np.random.default_rng(seed), BankSpec(mode, Wiring(200, 6))
    for start, seconds in spans or [(float(t), 1.0) for t in range(30)]:
        mean = np.mean([rates(start + seconds * part / 4) for part in range(4)], axis=0)
        yield observe(rng, KEYS, rng.poisson(mean * seconds), spec, one_in, start, seconds)


def per_second(rates, field="packets"):
    return aligned(rates.keys, getattr(rates, field), Truth(1.0, KEYS, STEADY)) / rates.seconds


def follow(windows):
    tracker = Tracker()
    return tracker, [tracker.update(window) for window in windows]


@pytest.mark.parametrize("mode", ["full", "scatter", "sliced"])
@pytest.mark.parametrize("one_in", [None, 32])
def test_changes_are_named_timed_and_sized(mode, one_in):
    tracker, tracked = follow(stream(mode, one_in))
    assert [change.kind for change in tracker.changes] == list(EVENTS)
    for change, (flow, at, rate) in zip(tracker.changes, EVENTS.values(), strict=True):
        assert change.key == FlowKey.unpack(KEYS[flow])
        assert change.began == at < change.detected <= at + 2
        assert change.before == pytest.approx(STEADY[flow], rel=0.15, abs=30)
        assert change.after == pytest.approx(rate, rel=0.15, abs=30)
    truths = np.array([rates_at(rates.start) for rates in tracked])
    low, high = (np.array([per_second(r, end) for r in tracked]) for end in ("low", "high"))
    assert ((low <= truths) & (truths <= high))[truths > 0].mean() >= 0.85
    assert {rates.method for rates in tracked} == {"track"}


@pytest.mark.parametrize("mode", ["scatter", "sliced"])
def test_it_beats_every_fixed_window(mode):
    windows = list(stream(mode))

    def error(estimates):
        return sum(np.abs(per_second(e) - rates_at(t)).sum() for t, e in enumerate(estimates))

    def fixed(length):
        recent = (windows[max(t + 1 - length, 0) : t + 1] for t in range(len(windows)))
        return error(estimate_rates(Window.join(part)) for part in recent)

    assert error(follow(windows)[1]) < 2 / 3 * min(map(fixed, (1, 2, 4)))


def metered(unit, rates=rates_at, seconds=30, cache=False):
    """Windows of a device that samples keys, where each flow's packets are 40 or 1,500 bytes."""
    rng, bank = np.random.default_rng(0), BankSpec("full", Wiring(200, 6), unit=unit)
    bank = CacheSpec(4096, unit) if cache else bank
    device = Device("meter", {"bank": bank}, key_sampling=None if cache else 32)
    earlier = device.read()
    for time in range(seconds):
        rows = np.repeat(np.arange(len(KEYS)), rng.poisson(rates(time)))
        device.update(KEYS, rows=rows, lengths=rng.choice([40, 1500], len(rows)))
        device.latch(time + 1.0)
        later = device.read()
        yield later - earlier
        earlier = later


@pytest.mark.parametrize(
    ("unit", "selection", "cache"),
    [("bytes", None, False), *product(("packets", "bytes"), ["ip"], (False, True))],
)
def test_bytes_filters_and_the_cache_show_the_same_changes(unit, selection, cache):
    tracker, size = Tracker(unit=unit, filter=selection), 770 if unit == "bytes" else 1
    tracked = [tracker.update(window) for window in metered(unit, cache=cache)]
    expected = [(kind, at) for kind, (_, at, _) in EVENTS.items()]
    assert [(change.kind, change.began) for change in tracker.changes] == expected
    assert tracker.changes[-1].after == pytest.approx(7000 * size, rel=0.05)
    truths = np.array([rates_at(rates.start) for rates in tracked]) * size
    low, high = (np.array([per_second(r, end) for r in tracked]) for end in ("low", "high"))
    assert ((low <= truths) & (truths <= high))[truths > 0].mean() >= 0.85


def test_a_past_with_too_many_keys_is_sampled_more_thinly_and_not_cut_short(monkeypatch):
    monkeypatch.setattr(past, "MAX_SAMPLED_KEYS", 300)
    tracker, tracked = follow(metered("packets", lambda time: rates_at(time) + 20, seconds=14))
    assert tracked[-1].details["history_seconds"] == 14
    assert [(change.kind, change.began) for change in tracker.changes] == [("start", 10)]


def test_uneven_windows_gaps_and_changes_inside_a_window():
    spans = [(0, 3), (3, 0.5), (6, 2), (9, 2), (11, 1), (12, 3), (18, 1), (19, 2), (21, 4), (25, 2)]
    tracker, tracked = follow(stream("scatter", spans=[*spans, (27, 0.25)]))
    assert [(c.kind, c.began) for c in tracker.changes] == [
        ("start", 9),
        ("stop", 18),
        ("step", 21),
    ]
    np.testing.assert_allclose(per_second(tracked[-1]), rates_at(30), rtol=0.04, atol=1)
    assert (tracked[-1].start, tracked[-1].end) == (27, 27.25)


def test_steady_traffic_gives_no_change_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(past, "MAX_BLOCKS", 10)
    monkeypatch.setattr(past, "MAX_WINDOWS", 40)
    spans = [(t, 1) for t in range(70)]
    tracker, tracked = follow(stream("sliced", spans=spans, rates=lambda _: STEADY))
    assert tracker.changes == []
    assert 25 <= tracked[-1].details["history_seconds"] <= 40
    np.testing.assert_allclose(per_second(tracked[-1])[:8], STEADY[:8], rtol=0.1)


def test_merging_blocks_loses_no_count():
    kept, windows = past.Past(Window.join), list(stream("full", 32, [(t, 1) for t in range(90)]))
    for window in windows:
        kept.add(window, np.array([10.0]))
    assert len(kept.blocks) == past.MAX_BLOCKS
    assert kept.blocks[-1].seconds == 1 < kept.blocks[0].seconds
    whole = Window.join(windows)
    assert Window.join(kept.blocks).banks["bank"].total == whole.banks["bank"].total
    sampled = past.samples_of(kept.blocks, whole.samples.keys, "packets")
    np.testing.assert_array_equal(sampled.sum(1), whole.samples.counts)


def test_a_reboot_starts_anew_and_keeps_the_records():
    windows = list(stream("scatter"))[5:13]
    tracker, tracked = follow(windows + windows)
    assert tracked[8].details["history_seconds"] == 1
    assert [(c.kind, c.began) for c in tracker.changes] == [("start", 10)] * 2
    rewired = next(stream("full", spans=[(13, 1)]))
    assert tracker.update(rewired).details["history_seconds"] == 1


def test_old_records_are_dropped_and_not_found_again(monkeypatch):
    monkeypatch.setattr(changes, "MAX_CHANGES", 1)
    tracker, _ = follow(stream("scatter"))
    assert [(change.kind, change.detected) for change in tracker.changes] == [("step", 23)]


def test_an_overflowed_window_is_flagged_and_left_out():
    windows = list(stream("full"))[:5]
    bank = windows[3].banks["bank"]
    windows[3] = replace(windows[3], banks={"bank": replace(bank, counts=bank.counts % 256)})
    tracker, tracked = follow(windows)
    assert (
        not tracked[3].converged and tracked[3].low is None and "wrapped" in tracked[3].warnings[0]
    )
    assert tracked[4].converged and tracked[4].details["history_seconds"] == 4
    assert tracker.changes == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["full", "sliced"])
@pytest.mark.parametrize("one_in", [None, 1, 32])
def test_silence_before_and_after_traffic(mode, one_in):
    spans = [(t, 1) for t in range(9)]
    _, tracked = follow(stream(mode, one_in, spans, lambda time: STEADY * (3 <= time < 6)))
    assert not tracked[2].packets.any()
    np.testing.assert_allclose(per_second(tracked[5])[:3], STEADY[:3], rtol=0.2)
    assert per_second(tracked[8]).sum() < 0.02 * STEADY.sum()


def test_an_unknown_bank_is_refused():
    with pytest.raises(InputError, match="bank"):
        Tracker("nope").update(next(stream("full")))


def test_a_time_budget_that_ends_is_flagged():
    rates = Tracker(time_budget=1e-9).update(next(stream("scatter")))
    assert not rates.converged and "time budget" in rates.warnings[0]
