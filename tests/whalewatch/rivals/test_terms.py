"""The terms on which every rival takes part."""

import random
from dataclasses import replace

import numpy as np
import pytest

from tests.whalewatch.rivals.tasks import IPV4, IPV6, task_of, zipf_stream
from whalewatch.evaluation.compare.contest import run_contest
from whalewatch.evaluation.compare.plan import Plan, not_installed
from whalewatch.evaluation.rivals import RIVALS

every_rival = pytest.mark.parametrize("name", [n for n in RIVALS if not not_installed([n])])
both_units = pytest.mark.parametrize("unit", ["packets", "bytes"])


def some_attempts(name, task, settings):
    chooser, rival = random.Random(0), RIVALS[name]
    for _ in range(settings):
        own = {knob: chooser.choice(values) for knob, values in rival.knobs.items()}
        yield from rival.attempts(task, **own | ({"polls": 2} if own.get("polls", 0) > 8 else {}))


@every_rival
@pytest.mark.parametrize(("keys", "unit"), [(IPV4, "packets"), (IPV6, "bytes")], ids=["4", "6"])
def test_it_keeps_to_its_sram_and_pays_for_every_key_that_it_names(name, keys, unit):
    for budget in (64, 300, 4099):
        task = task_of(zipf_stream(2000), budget, 1000 + budget, keys=keys, unit=unit)
        attempts = list(some_attempts(name, task, 12))
        assert attempts or budget < 4099
        for attempt in attempts:
            costs = attempt.costs
            assert costs.sram_bytes <= budget and (attempt.amounts >= 0).all()
            assert np.count_nonzero(attempt.amounts) * task.key_size <= costs.export_bytes
            assert name == "datasketches" or costs.export_bytes <= task.export
            assert costs.ring_bytes <= costs.export_bytes


@every_rival
@both_units
def test_with_ample_memory_and_export_it_is_exact(name, unit):
    recording = task_of(zipf_stream(1000), 64, unit=unit).recording
    (row,) = run_contest(recording, Plan((name,), (1 << 15,), (0,), export=100), workers=1)
    assert row.error == 0 and row.fits


@every_rival
def test_it_says_rightly_whether_the_seed_matters(name):
    tasks = [task_of(zipf_stream(2000), 256, 1500, seed=seed) for seed in (1, 1, 2)]
    first, again, other = ([a.amounts for a in some_attempts(name, task, 6)] for task in tasks)
    assert np.array_equal(first, again)
    assert np.array_equal(first, other) != RIVALS[name].random


def test_mixed_keys_are_charged_at_their_mean_size():
    task = task_of([0], 1000, keys=np.concatenate([IPV4[:300], IPV6[:100]]), unit="bytes")
    assert (task.fingerprint_bits("key"), task.sample_size) == (8 * 19, 19 + 2)


def test_the_ring_holds_the_export_of_the_busiest_poll():
    task = task_of([0] * 100, 64)
    task = replace(task, recording=replace(task.recording, polled=np.array([10, 20, 100])))
    assert task.ring_bytes(500, np.array([0, 9, 10, 11, 19])) == 300
