from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.whalewatch.rivals.tasks import (
    epochs_of,
    nonzero,
    streams,
    task_of,
    units,
    zipf_stream,
)
from whalewatch.evaluation.rivals.export import highest, key_list
from whalewatch.evaluation.rivals.sampling import follow, sampled_table, sampling_alone


@given(st.integers(0, 5000), st.integers(0, 40_000), st.sampled_from([20, 10**6]))
def test_the_budget_goes_to_the_highest_priorities_and_ties_go_together(count, allowance, levels):
    rng = np.random.default_rng(count)
    priorities = rng.integers(0, levels, count).astype(np.float32)
    costs = rng.choice(np.float32([13, 16]), count)
    chosen, threshold = highest(priorities, costs, allowance)
    assert chosen.tolist() == np.flatnonzero(priorities > threshold).tolist()
    assert costs[chosen].sum() <= allowance
    assert threshold == 0 or costs[priorities >= threshold].sum() > allowance


def test_the_key_list_is_declared_if_that_is_paid_for_and_otherwise_spans_its_samples():
    task = task_of([0] * 100 + [1] * 100, 64, declared=True)
    assert len(key_list(task, 13 * 400).during(slice(0, 1))) == 400
    keys = key_list(task, 13 * 50 + 12)
    assert keys.export_bytes == 13 * 50
    assert [keys.during(epoch).tolist() for epoch in task.epochs(2)] == [[0], [1]]


@given(streams, units, st.integers(1, 8), st.sampled_from([7, 400]))
def test_sampled_table_matches_a_plain_reference(stream, unit, entries, marks):
    task = task_of(stream, 64, unit=unit)
    rate = 1 / (4 * task.typical)
    table, scores, estimates, exported, counted = {}, Counter(), Counter(), 0, Counter()
    for packet, flow, weight in epochs_of(task, 1)[0]:
        holder = table.get(flow % marks)
        if holder is not None:
            counted[holder] += weight
        if task.luck[packet] > weight * rate:
            continue
        worth = max(weight, 1 / rate)
        scores[flow if holder is None else holder] += worth * 2 ** (8 * packet / len(stream))
        exported += task.sample_size if holder is None else 1
        if holder is None:
            estimates[flow] += worth
            table[flow % marks] = flow
            if len(table) > entries:
                del table[min(table.values(), key=lambda f: (scores[f], f != flow)) % marks]
            exported += 2 * (flow % marks in table)
    attempt = follow(task, np.arange(400) % marks, entries, 24, 8, 8, rate)
    assert nonzero(attempt.amounts) == pytest.approx(estimates + counted)
    assert attempt.costs.export_bytes == exported + sum(n // 256 for n in counted.values())


@pytest.mark.parametrize("unit", ["packets", "bytes"])
def test_sampled_table_is_unbiased_and_beats_sampling_on_the_same_export(unit):
    stream = zipf_stream(5000)
    tasks = [task_of(stream, 128, 4000, unit=unit, seed=seed) for seed in range(200)]
    exact = tasks[0].recording.amounts[:40]
    table = [next(sampled_table(task, 0, 8, 16)) for task in tasks]
    alone = [next(sampling_alone(task)) for task in tasks]
    errors = [np.array([one.amounts[:40] - exact for one in own]) for own in (table, alone)]
    for own in errors:
        assert (np.abs(own.mean(0)) < 4 * own.std(0) / np.sqrt(200)).all()
    assert (errors[0].std(0)[:5] < errors[1].std(0)[:5] / 2).all()
    for own in (table, alone):
        assert 3700 < np.mean([attempt.costs.export_bytes for attempt in own]) <= 4000
