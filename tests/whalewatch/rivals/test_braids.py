from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from counter_hw import Wiring
from tests.whalewatch.rivals.tasks import FLOWS, streams, task_of, zipf_stream
from whalewatch.evaluation.rivals.braids import (
    Layers,
    added_up,
    bounds,
    counter_braids,
    layers,
    through_second_layer,
)


def plain_message_passing(counters, columns, smallest, iterations):
    """Each iteration's estimates, by the decoder as the paper writes it."""
    edges = [(flow, counter) for flow, own in enumerate(columns) for counter in own]
    answers = dict.fromkeys(edges, 0)
    for iteration in range(1, iterations + 1):
        told = {
            (i, a): max(
                counters[a] - sum(answers[j, b] for j, b in edges if b == a and j != i), smallest
            )
            for i, a in edges
        }
        pick = min if iteration % 2 else max
        answers = {(i, a): pick(told[i, b] for b in columns[i] if b != a) for i, a in edges}
        yield [pick(told[i, a] for a in own) for i, own in enumerate(columns)]


@settings(max_examples=25)
@given(streams, st.integers(2, 3), st.integers(6, 24))
def test_the_decoder_brackets_every_flow_and_follows_the_papers_rules(stream, degree, cells):
    task = task_of(stream, 64)
    flows = np.unique(stream).astype(int)[:12]
    exact, columns = task.recording.truth.packets[flows], task.hashed(cells, degree)[flows]
    counters = added_up(columns, exact, cells)
    first, upper, lower = bounds(counters, columns, 1)
    assert (lower <= exact).all() and (exact <= upper).all()
    rounds = list(plain_message_passing(counters.tolist(), columns.tolist(), 1, 50))
    assert [first.tolist(), upper.tolist(), lower.tolist()] == [rounds[0], *rounds[-2:]]


def test_it_decodes_exactly_from_fewer_counters_than_flows_where_count_min_does_not():
    rng = np.random.default_rng(0)
    exact = (rng.random(FLOWS) ** (-1 / 1.5)).astype(np.int64)  # the paper's P(size >= x) = x^-1.5
    columns = task_of([], 64).hashed(380, 3)
    first, upper, lower = bounds(added_up(columns, exact, 380), columns, 1)
    assert (first == exact).mean() < 0.5
    assert upper.tolist() == lower.tolist() == exact.tolist()


def test_the_second_layer_restores_counters_that_carried():
    loads = np.random.default_rng(0).integers(0, 16, 300)
    loads[::10] += 16 * np.arange(1, 31)
    assert (through_second_layer(loads, Layers(300, 4, 90, 10), 1) == loads).all()
    assert (through_second_layer(loads, Layers(300, 4, 9, 10), 1) > loads).any()
    assert (through_second_layer(loads, Layers(300, 4, 90, 3), 1) < loads).any()


def test_writes_are_those_of_a_packet_by_packet_braid():
    task = task_of(zipf_stream(3000), 256)
    attempt, shape = next(counter_braids(task, 2, 0.15, -1, 1)), layers(task, 2, 0.15, -1, 1)
    shallow, bits = shape.shallow, shape.bits
    own = Wiring(shallow, 2, int(task.seed_for("wiring"))).columns(task.recording.keys)
    counters, carries = Counter(), 0
    for counter in own[task.recording.rows].ravel().tolist():
        counters[counter] = (counters[counter] + 1) % 2**bits
        carries += counters[counter] == 0
    assert carries > 0 and attempt.costs.writes == 2 * 3000 + 3 * carries


def test_a_whole_braid_recovers_declared_flows_in_under_20_bits_each():
    task = task_of(zipf_stream(), 1000, declared=True)
    for polls in (1, 4):
        _, last, _ = counter_braids(task, 3, 0.3, 0, polls)
        assert last.converged and (last.amounts == task.recording.amounts).all()
