from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.whalewatch.rivals.tasks import (
    ENTRY,
    as_dict,
    attempt_of,
    everyone,
    streams,
    task_of,
    zipf_stream,
)
from whale_base.draws import draw, unit
from whalewatch.evaluation.rivals.frequent_items import frequent_items
from whalewatch.evaluation.rivals.sampling import sample_and_hold, sampled_table, sampling_alone
from whalewatch.evaluation.rivals.space_saving import space_saving


def plain_space_saving(stream, entries):
    table = {}  # flow -> (count, inherited), least recently seen first
    for flow in stream:
        if flow not in table:
            full = len(table) == entries
            least = table.pop(min(table, key=lambda f: table[f][0]))[0] if full else 0
            table[flow] = least, least
        count, inherited = table.pop(flow)
        table[flow] = count + 1, inherited
    return table


@given(streams, st.integers(21, 300))
def test_space_saving_matches_a_plain_reference(stream, budget):
    upper, lower = map(as_dict, space_saving(task_of(stream, budget)))
    assert upper == {f: c for f, (c, _) in plain_space_saving(stream, budget // 17).items()}
    assert lower == {f: c - i for f, (c, i) in plain_space_saving(stream, budget // 21).items()}


def test_space_saving_keeps_its_guarantees():
    task = task_of(zipf_stream(), 17 * 21 * 2)
    exact = task.recording.truth.packets
    upper, lower = space_saving(task)
    assert upper.packets.sum() == task.packets
    excess = upper.packets - exact[upper.flows]
    assert excess.min() >= 0 and 0 < excess.max() <= task.packets / 42
    assert set(np.flatnonzero(exact > task.packets / 42)) <= set(upper.flows)
    assert (lower.packets <= exact[lower.flows]).all()


@given(streams, st.integers(1, 8))
def test_sample_and_hold_matches_a_plain_reference(stream, entries):
    task = task_of(stream, entries * ENTRY)
    chance, table = min(2 * entries / max(len(stream), 1), 1), Counter()
    for packet, flow in enumerate(stream):
        sampled = unit(np.uint64(draw(task.seed_for("hold"), packet))) < chance
        if flow in table or (sampled and len(table) < entries):
            table[flow] += 1
    attempt = attempt_of(sample_and_hold, task, f"1 in {1 / chance:.4g}")
    assert (as_dict(attempt), attempt.writes) == (table, table.total())


def test_sample_and_hold_misses_a_geometric_number_of_packets():
    tasks = [task_of([0] * 2000, 20 * ENTRY, seed=seed) for seed in range(300)]
    plain, corrected = (
        np.array([attempt_of(sample_and_hold, task, name).packets[0] for task in tasks])
        for name in ("1 in 50", "1 in 50, corrected")
    )
    assert plain.max() <= 2000
    assert plain.std() == pytest.approx(np.sqrt(50 * 49), rel=0.25)
    assert corrected.mean() == pytest.approx(2000, abs=10)


@given(streams, st.integers(1, 8))
def test_sampled_table_matches_a_plain_reference(stream, entries):
    task = task_of(stream, entries * ENTRY)
    table, scores, estimates, evictions = set(), Counter(), Counter(), 0
    for packet, flow in enumerate(stream):
        sampled = packet in task.sampled
        estimates[flow] += 1 if flow in table else 4 * sampled
        if sampled:
            scores[flow] += 2 ** (8 * packet / len(stream))
        if sampled and flow not in table:
            table.add(flow)
            if len(table) > entries:
                table.remove(min(table, key=lambda f: (scores[f], f != flow)))
                evictions += flow in table
    attempt = attempt_of(sampled_table, task, "half-life 1/8 of the traffic")
    assert as_dict(attempt) == +estimates
    assert attempt.key_export == 13 * len(task.sampled) + ENTRY * evictions


def test_sampled_table_is_unbiased_and_beats_the_samples_it_is_given():
    stream = zipf_stream(5000)
    tasks = [task_of(stream, 20 * ENTRY, seed=seed, one_in=16) for seed in range(200)]
    exact = tasks[0].recording.truth.packets[:40]
    table, alone = (
        np.array([everyone(next(rival(task)))[:40] - exact for task in tasks])
        for rival in (sampled_table, sampling_alone)
    )
    for errors in (table, alone):
        assert (np.abs(errors.mean(0)) < 4 * errors.std(0) / np.sqrt(200)).all()
    assert alone.std(0) == pytest.approx(np.sqrt(exact * 15), rel=0.25)
    assert (table.std(0)[:5] < alone.std(0)[:5] / 2).all()


def test_datasketches_brackets_the_truth_within_its_published_error():
    pytest.importorskip("datasketches")
    task = task_of(zipf_stream(), 60 * ENTRY)
    estimate, lower, middle = frequent_items(task)
    exact = task.recording.truth.packets[estimate.flows]
    assert (estimate.settings, estimate.sram_bytes) == ("map of 64, estimate", 48 * ENTRY)
    assert (lower.packets <= exact).all() and (exact <= estimate.packets).all()
    assert 0 < np.abs(middle.packets - exact).max() <= 3.5 / 64 * task.packets / 2


def test_datasketches_is_charged_for_every_purge():
    datasketches = pytest.importorskip("datasketches")
    stream, sketch, offsets = zipf_stream(3000), datasketches.frequent_items_sketch(4), {0}
    for flow in stream.tolist():
        sketch.update(flow)
        offsets.add(sketch.get_upper_bound(-1))
    assert len(offsets) > 100
    assert next(frequent_items(task_of(stream, 12 * ENTRY))).writes == 3000 + 12 * (
        len(offsets) - 1
    )
