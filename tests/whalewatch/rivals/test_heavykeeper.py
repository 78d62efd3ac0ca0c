from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.whalewatch.rivals.tasks import (
    chance_at,
    epochs_of,
    nonzero,
    readings,
    streams,
    task_of,
    units,
    zipf_stream,
)
from whalewatch.evaluation.rivals.heavykeeper import heavykeeper, heavykeeper_with_keys


class Plain:
    """Two rows of buckets as [fingerprint, count], and the k largest flows, oldest raise first."""

    def __init__(self, task, cells, bits, k=0):
        self.task, self.bits, self.k, self.top = task, bits, k, {}
        self.own, self.marks = task.hashed(cells, 2), task.fingerprints(8)
        self.buckets = [[None, 0] for _ in range(cells)]

    def query(self, flow):
        found = (self.buckets[cell] for cell in self.own[flow])
        return max(count * (owner == self.marks[flow]) for owner, count in found)

    def insert(self, packet, flow, weight):
        top, k, mark = self.top, self.k, self.marks[flow]
        least = min(top.values()) if k and len(top) == k else 0
        for row, bucket in enumerate(self.buckets[cell] for cell in self.own[flow]):
            power = min(bucket[1] // self.task.typical, 2**self.bits / self.task.typical)
            if bucket[0] == mark:
                bucket[1] += weight * (not k or flow in top or bucket[1] <= least)
            elif chance_at(self.task, "decay", 2 * packet + row) < 1.08**-power:
                bucket[:] = (
                    (bucket[0], bucket[1] - weight) if bucket[1] > weight else (mark, weight)
                )
        found = self.query(flow)
        welcome = flow in top or len(top) < k or least < found <= least + weight
        if k and found > top.get(flow, 0) and welcome:
            top.pop(flow, None)
            if len(top) == k:
                del top[min(top, key=top.get)]
            top[flow] = found
        return found


@given(streams, units, st.sampled_from([1, 3]))
def test_with_its_heap_it_matches_a_plain_reference(stream, unit, polls):
    task = task_of(stream, 64, unit=unit)
    bits, expected = task.flow_bits(polls), Counter()
    heap_bytes = -(-3 * (104 + bits) // 8)
    for packets in epochs_of(task, polls):
        plain = Plain(task, (64 - heap_bytes) * 8 // (8 + bits), bits, k=3)
        for packet in packets:
            plain.insert(*packet)
        expected.update(plain.top)
    (attempt,) = heavykeeper(task, 2, 1.08, 8, 0.75, polls)
    assert (nonzero(attempt.amounts), attempt.costs.export_bytes) == (expected, polls * heap_bytes)


@given(streams, units, st.sampled_from([1, 3]), st.sampled_from([0, 1]))
def test_with_exported_keys_it_matches_a_plain_reference(stream, unit, polls, samples):
    task = task_of(stream, 24, unit=unit)
    bits, level = task.counter_bits(5), 3 * task.typical + 1
    keepers, named, missed, exported = [], set(), Counter(), 0
    for packets in epochs_of(task, polls):
        keepers.append(Plain(task, 24 * 8 // (8 + bits + 1), bits))
        for packet, flow, weight in packets:
            found = keepers[-1].insert(packet, flow, weight)
            if found - weight < level <= found or (samples and not found):
                named.add(flow)
                exported += 13 if found else task.sample_size
                missed[flow] += weight * (not found)  # the export is ample, so each is sampled
        exported += sum(count >> bits for _, count in keepers[-1].buckets)
    expected = Counter({flow: sum(keeper.query(flow) for keeper in keepers) for flow in named})
    found = readings(heavykeeper_with_keys(task, 2, 1.08, 8, 5, 4, polls, samples))
    attempt = found["plus the samples" if samples else "as counted"]
    assert nonzero(attempt.amounts) == expected + missed
    assert attempt.costs.export_bytes == exported + polls * attempt.costs.sram_bytes


def test_it_keeps_the_largest_flows_and_samples_mend_the_next():
    task = task_of(zipf_stream(), 256, 20_000)
    exact = task.recording.amounts
    (alone,) = heavykeeper_with_keys(task, 2, 1.08, 20, 10, 16, 1)
    both = readings(heavykeeper_with_keys(task, 2, 1.08, 20, 10, 16, 1, 16))["plus the samples"]
    assert (alone.amounts <= exact).all() and (alone.amounts[:5] > 0.97 * exact[:5]).all()
    errors = [np.abs(own.amounts[:100] / exact[:100] - 1).mean() for own in (alone, both)]
    assert errors[1] < errors[0] / 2
