from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from counter_hw import wire
from counter_hw.snapshot import FlowTable
from estimator_service.polling.faults import FaultError
from estimator_service.polling.timeline import Timeline
from tests.estimator_service.rig import FULL, KEYS, Meter

NOW = 1e9
NARROW = {"full": replace(FULL, width=8)}


def poll(timeline, meter, now=NOW):
    return timeline.advance(meter.read(timeline.request()), now)


def counted(step):
    window = step.entry.window
    return window.start, window.end, window.banks["full"].packets


@pytest.fixture
def running():
    """A timeline and a meter, two seconds into the first boot."""
    timeline, meter = Timeline(), Meter()
    meter.send([10], seconds=2)
    poll(timeline, meter)
    return timeline, meter


def test_the_first_snapshot_counts_from_boot_unless_nothing_is_latched():
    timeline, meter = Timeline(), Meter()
    assert poll(timeline, meter).entry is None
    assert poll(timeline, meter) is None
    meter.send([7], seconds=30, final=True)
    assert counted(poll(timeline, meter)) == counted(poll(Timeline(), meter)) == (0, 30, 7)


def test_wraps_before_the_first_poll_give_a_baseline_and_later_ones_are_followed():
    timeline, meter = Timeline(), Meter(NARROW)
    meter.send([1000])
    step = poll(timeline, meter)
    assert (step.entry, step.faults) == (None, {})
    meter.send([200])
    step = poll(timeline, meter)
    assert (step.entry.window.banks["full"].counts.max(), step.faults) == (200, {})
    meter.send([600])
    assert "lost 2,048 of 2,400 increments" in poll(timeline, meter).faults["wrapped"]


def test_a_finished_replay_that_wrapped_is_kept_and_flagged():
    meter = Meter(NARROW)
    meter.send([1000], final=True)
    step = poll(Timeline(), meter)
    assert (counted(step), list(step.faults)) == ((0, 1, 1000), ["wrapped"])


def test_a_reboot_leaves_a_gap_as_long_as_the_clock_suggests(running):
    timeline, meter = running
    meter.reboot()
    meter.send([3], seconds=4)
    step = poll(timeline, meter, NOW + 100.5)
    assert (counted(step), list(step.faults)) == ((99, 103, 3), ["reboot"])


def test_a_late_reply_from_an_earlier_boot_is_not_another_reboot(running):
    timeline, meter = running
    late = meter.read({})
    meter.reboot()
    meter.send([3])
    poll(timeline, meter)
    for _ in range(10):
        with pytest.raises(FaultError, match="earlier boot"):
            timeline.advance(late, NOW)
    meter.send([5])
    assert counted(poll(timeline, meter)) == (4, 5, 5)


def test_one_corrupt_snapshot_loses_nothing(running):
    timeline, meter = running
    meter.send([5])
    sound = meter.read({})
    bank = replace(sound.banks["full"], total=sound.banks["full"].total + 1)
    with pytest.raises(FaultError) as caught:
        timeline.advance(replace(sound, banks={"full": bank}), NOW)
    assert caught.value.reason == "corrupt"
    meter.send([6])
    assert counted(poll(timeline, meter)) == (2, 4, 11)


@pytest.mark.parametrize("clock_restarts", [False, True])
def test_counters_cleared_under_the_same_boot_id_are_never_a_wrap(clock_restarts):
    timeline, meter, steps = Timeline(), Meter(), []
    for _ in range(20):
        meter.send([1000])
    poll(timeline, meter)
    boot_id = meter.device.boot_id
    meter.reboot() if clock_restarts else meter.device.rewire(meter.banks)
    for _ in range(8):
        meter.send([3])
        try:
            steps.append(timeline.advance(replace(meter.read({}), boot_id=boot_id), NOW))
        except FaultError:
            assert not steps
    assert (steps[0].entry, list(steps[0].faults)) == (None, ["reboot"])
    assert [counted(step)[2] for step in steps[1:]] == [3] * (3 if clock_restarts else 6)
    assert counted(steps[1])[0] > 20


def test_a_new_table_must_come_with_its_keys(running):
    timeline, meter = running
    meter.send([1])
    assert meter.read(timeline.request()).flow_table.keys is None
    with pytest.raises(FaultError, match="omits the keys"):
        timeline.advance(replace(meter.read({}), flow_table=FlowTable("new", None)), NOW)
    assert np.array_equal(poll(timeline, meter).entry.window.declared, KEYS)


def test_a_table_that_changes_under_the_same_id_is_a_new_configuration(running):
    timeline, meter = running
    meter.send([1])
    snapshot = meter.read({})
    changed = replace(snapshot, flow_table=FlowTable(snapshot.flow_table.id, KEYS[:5]))
    before = timeline.checkpoint.design
    assert timeline.advance(changed, NOW).entry.design != before


@given(st.lists(st.sampled_from(["send", "poll", "replay", "restart", "reboot"]), max_size=40))
def test_windows_rise_and_hold_each_polled_packet_once(events):
    timeline, meter = Timeline(), Meter(key_sampling=1)
    seen, windows, unpolled, polled = [], [], 0, 0
    for event in [*events, "poll"]:
        step = None
        if event == "send":
            meter.send([2, 1])
            unpolled += 3
        elif event == "reboot":
            meter.reboot()
            unpolled = 0
        elif event == "restart":
            timeline = Timeline(timeline.checkpoint)
        elif event == "poll":
            seen.append(meter.read(timeline.request()))
            step, polled, unpolled = timeline.advance(seen[-1], NOW), polled + unpolled, 0
        elif seen:
            try:
                step = timeline.advance(seen[len(seen) // 2], NOW)
            except FaultError as error:
                assert error.reason == "out_of_order"
        windows += [step.entry.window] if step and step.entry else []
    assert sum(window.banks["full"].packets for window in windows) == polled
    assert sum(window.samples.counts.sum() for window in windows) == polled
    assert all(a.end <= b.start for a, b in pairwise(windows))


@pytest.mark.parametrize("state", ["down", "missing"])
def test_an_interface_that_is_not_up_is_a_fault_and_its_window_is_kept(running, state):
    timeline, meter = running
    meter.send([3])
    sent = wire.encode(replace(meter.read(timeline.request()), interface=state))
    step = timeline.advance(wire.decode(sent), NOW)
    assert (counted(step), list(step.faults)) == ((2, 3, 3), [f"interface_{state}"])
    meter.send([1])
    assert poll(timeline, meter).faults == {}
