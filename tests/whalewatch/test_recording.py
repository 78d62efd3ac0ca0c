import numpy as np
import pytest

from counter_hw import InputError, Window
from router_sim import Bank, Keys, Router, Scenario, Zipf, load
from router_sim.scenario.overrides import override
from whalewatch.evaluation import recording as recording_module
from whalewatch.evaluation.measure import windows
from whalewatch.evaluation.recording import record


def busy(**settings):
    return Scenario(duration=4, sources=[Zipf(flows=300, rate=20_000)], **settings)


def assert_same_window(ours, theirs):
    ((name, bank),) = theirs.banks.items()
    assert (ours.banks[name].spec, ours.banks[name].total) == (bank.spec, bank.total)
    assert np.array_equal(ours.banks[name].counts, bank.counts)
    for mine, its in zip(ours.candidates(), theirs.candidates(), strict=True):
        assert np.array_equal(mine, its)
    assert (ours.seconds, ours.export_bytes(name)) == (theirs.seconds, theirs.export_bytes(name))


@pytest.mark.parametrize("mode", ["full", "scatter", "sliced"])
def test_any_seed_on_a_recorded_trace_gives_the_window_of_that_run(mode):
    trace = load(*load("replay").trace.files)
    scenario = override(trace, seed=7, mode=mode, counters=64, key_sampling=5)
    window = record(trace).window(scenario.banks[0], 5, seed=7)
    assert_same_window(window, Window.join(windows(Router(scenario))))


@pytest.mark.parametrize("keys", [Keys(), Keys(sampling=3), Keys(declared=True, sampling=8)])
@pytest.mark.parametrize(("width", "wraps_unseen"), [(8, True), (10, False), (64, False)])
def test_narrow_counters_wrap_as_they_do_in_the_router(keys, width, wraps_unseen):
    scenario = busy(seed=3, latch=0.1, keys=keys, banks=[Bank(counters=100, width=width)])
    window = record(scenario).window(scenario.banks[0], scenario.key_sampling, seed=3)
    assert_same_window(window, Window.join(windows(Router(scenario))))
    assert (window.banks["full"].missing > 0) == wraps_unseen


def test_a_bank_read_once_exports_once_and_must_hold_the_whole_count():
    recording, bank = record(busy(latch=0.1)), Bank(counters=100, width=10)
    window = recording.window(bank, None, seed=0, read_once=True)
    assert window.export_bytes("full") == 125 + 13 * 300
    assert window.banks["full"].missing > 0


def test_too_many_packets_are_refused_with_the_limit_and_a_remedy(monkeypatch):
    monkeypatch.setattr(recording_module, "MAX_PACKETS", 50_000)
    with pytest.raises(InputError, match=r"passes 50,000 packets.* after 2\S* s.*--duration"):
        record(busy())
