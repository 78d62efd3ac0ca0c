import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.whalewatch.rivals.tasks import FLOWS, epochs_of, streams, task_of, units, zipf_stream
from whalewatch.evaluation.rivals.sketches import count_min, count_min_conservative, count_sketch

polls = st.sampled_from([1, 3])
KEYS = 13 * FLOWS


@given(streams, units, polls)
def test_count_min_matches_a_packet_by_packet_reference(stream, unit, polls):
    task = task_of(stream, 16, unit=unit, declared=True)
    bits = task.counter_bits(4)
    own, expected, overflows = task.hashed(128 // bits, 3), np.zeros(FLOWS), 0
    for packets in epochs_of(task, polls):
        counters = np.zeros(128 // bits, int)
        for _, flow, weight in packets:
            counters[own[flow]] += weight
        expected += counters[own].min(axis=1)
        overflows += (counters >> bits).sum()
    (attempt,) = count_min(task, 3, 4, polls)
    assert (attempt.amounts == expected).all()
    assert attempt.costs.export_bytes == KEYS + polls * attempt.costs.sram_bytes + overflows


@given(streams, units, polls)
def test_conservative_update_matches_a_packet_by_packet_reference(stream, unit, polls):
    task = task_of(stream, 16, unit=unit, declared=True)
    bits = task.flow_bits(polls)
    own, expected = task.hashed(128 // bits, 3), np.zeros(FLOWS)
    for packets in epochs_of(task, polls):
        counters = np.zeros(128 // bits)
        for _, flow, weight in packets:
            least = min(counters[own[flow]].min() + weight, 2**bits - 1)
            counters[own[flow]] = np.maximum(counters[own[flow]], least)
        expected += counters[own].min(axis=1)
    (attempt,) = count_min_conservative(task, 3, polls)
    assert (attempt.amounts == expected).all() and (expected >= task.recording.amounts).all()


@given(streams, units, polls)
def test_count_sketch_matches_a_packet_by_packet_reference(stream, unit, polls):
    task = task_of(stream, 16, unit=unit, declared=True)
    cells = 128 // task.counter_bits(4)
    own, expected = task.hashed(cells, 3), np.zeros(FLOWS)
    signs = np.where(task.hashed(6, 3, "signs") % 2, 1, -1)
    for packets in epochs_of(task, polls):
        counters = np.zeros(cells)
        for _, flow, weight in packets:
            counters[own[flow]] += signs[flow] * weight
        expected += [statistics.median(votes) for votes in (signs * counters[own]).tolist()]
    (attempt,) = count_sketch(task, 3, 4, polls)
    assert (attempt.amounts == expected.clip(0)).all()


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_count_min_never_undercounts_and_rarely_passes_its_bound(depth):
    task = task_of(zipf_stream(), 256, declared=True)
    excess = next(count_min(task, depth, 16, 1)).amounts - task.recording.amounts
    assert excess.min() >= 0
    assert np.mean(excess > math.e * task.packets / (128 / depth)) <= math.exp(-depth)


def test_one_row_of_count_sketch_is_unbiased_with_the_papers_variance():
    stream = [0] * 5000 + [flow for flow in range(1, 400) for _ in range(10)]
    tasks = (task_of(stream, 32, seed=seed, declared=True) for seed in range(300))
    estimates = [next(count_sketch(task, 1, 16, 1)).amounts[0] for task in tasks]
    sd = math.sqrt(399 * 10**2 / 16)
    assert np.mean(estimates) == pytest.approx(5000, abs=4 * sd / math.sqrt(300))
    assert np.std(estimates) == pytest.approx(sd, rel=0.15)
