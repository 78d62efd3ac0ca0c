import math
import statistics

import numpy as np
import pytest
from hypothesis import given

from tests.whalewatch.rivals.tasks import as_dict, attempt_of, streams, task_of, zipf_stream
from whalewatch.evaluation.rivals.sketches import count_min, count_min_conservative, count_sketch


@given(streams)
def test_count_min_matches_a_packet_by_packet_reference(stream):
    task = task_of(stream, 64)
    own, counters = task.hashed(16, 3), np.zeros(16)
    for flow in stream:
        counters[own[flow]] += 1
    attempt = attempt_of(count_min, task, "depth 3")
    assert as_dict(attempt) == {flow: counters[own[flow]].min() for flow in task.listed}
    assert attempt.writes == counters.sum()


@given(streams)
def test_conservative_update_matches_a_packet_by_packet_reference(stream):
    task = task_of(stream, 64)
    own, counters = task.hashed(16, 3), np.zeros(16)
    for flow in stream:
        counters[own[flow]] = np.maximum(counters[own[flow]], counters[own[flow]].min() + 1)
    attempt = attempt_of(count_min_conservative, task, "depth 3")
    assert as_dict(attempt) == {flow: counters[own[flow]].min() for flow in task.listed}
    assert attempt.writes == counters.sum()


@given(streams)
def test_count_sketch_matches_a_packet_by_packet_reference(stream):
    task = task_of(stream, 64)
    own, counters = task.hashed(16, 3), np.zeros(16)
    signs = np.where(task.hashed(6, 3, "signs") % 2, 1, -1)
    for flow in stream:
        counters[own[flow]] += signs[flow]
    expected = {f: max(statistics.median(signs[f] * counters[own[f]]), 0) for f in task.listed}
    assert as_dict(attempt_of(count_sketch, task, "depth 3")) == expected


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_count_min_never_undercounts_and_rarely_passes_its_bound(depth):
    task = task_of(zipf_stream(), 512, one_in=None)
    exact = task.recording.truth.packets
    plain = attempt_of(count_min, task, f"depth {depth}").packets
    conservative = attempt_of(count_min_conservative, task, f"depth {depth}").packets
    assert (exact <= conservative).all() and (conservative <= plain).all()
    bound = math.e * task.packets / (128 / depth)
    assert np.mean(plain - exact > bound) <= math.exp(-depth)
    assert (conservative.sum() < plain.sum()) == (depth > 1)


def test_one_row_of_count_sketch_is_unbiased_with_the_papers_variance():
    stream = [0] * 5000 + [flow for flow in range(1, 400) for _ in range(10)]
    tasks = (task_of(stream, 64, seed=seed, one_in=None) for seed in range(300))
    estimates = [next(count_sketch(task)).packets[0] for task in tasks]
    sd = math.sqrt(399 * 10**2 / 16)
    assert np.mean(estimates) == pytest.approx(5000, abs=4 * sd / math.sqrt(300))
    assert np.std(estimates) == pytest.approx(sd, rel=0.15)
