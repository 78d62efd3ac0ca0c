import numpy as np
from hypothesis import given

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
from whalewatch.evaluation.rivals.heavykeeper import heavykeeper, heavykeeper_with_keys


def plain_heavykeeper(task, cells, depth, k):
    """The buckets as [fingerprint, count], and the k largest flows, least recently raised first."""
    own, prints = task.hashed(cells, depth), task.hashed(1 << 16, 1, "fingerprints").ravel()
    buckets, top = [[None, 0] for _ in range(cells)], {}
    for packet, flow in enumerate(task.recording.rows.tolist()):
        least = min(top.values()) if k and len(top) == k else 0
        for row, bucket in enumerate(buckets[cell] for cell in own[flow]):
            luck = unit(np.uint64(draw(task.seed_for("decay"), packet * depth + row)))
            if bucket[0] == prints[flow]:
                bucket[1] += not k or flow in top or bucket[1] <= least
            elif luck < 1.08 ** -bucket[1]:
                bucket[:] = (bucket[0], bucket[1] - 1) if bucket[1] > 1 else (prints[flow], 1)
        found = max(n * (owner == prints[flow]) for owner, n in (buckets[c] for c in own[flow]))
        if k and found > top.get(flow, 0) and (flow in top or len(top) < k or found == least + 1):
            top.pop(flow, None)
            if len(top) == k:
                del top[min(top, key=top.get)]
            top[flow] = found
    return top or {
        flow: max(n * (owner == prints[flow]) for owner, n in (buckets[c] for c in own[flow]))
        for flow in task.listed
    }


@given(streams)
def test_with_its_heap_it_matches_a_plain_reference(stream):
    task = task_of(stream, 3 * ENTRY + 10 * 4, top=3)
    attempt = attempt_of(heavykeeper, task, "depth 2, base 1.08, heap 3")
    assert as_dict(attempt) == plain_heavykeeper(task, 10, 2, 3)
    assert (attempt.sram_bytes, attempt.key_export) == (task.budget, 0)


@given(streams)
def test_with_the_key_list_it_matches_a_plain_reference(stream):
    task = task_of(stream, 10 * 4)
    attempt = attempt_of(heavykeeper_with_keys, task, "depth 2, base 1.08")
    assert as_dict(attempt) == plain_heavykeeper(task, 10, 2, 0)


def test_it_keeps_the_largest_flows_and_overcounts_only_where_fingerprints_collide():
    task = task_of(zipf_stream(), 1024, top=10)
    exact = task.recording.truth.packets
    prints = task.hashed(1 << 16, 1, "fingerprints").ravel()
    with_twins = np.bincount(prints, exact)[prints]
    assert (with_twins == exact).mean() > 0.97
    for attempt in [*heavykeeper(task), *heavykeeper_with_keys(task)]:
        assert (attempt.packets <= with_twins[attempt.flows]).all()
    found = everyone(attempt_of(heavykeeper, task, "depth 2, base 1.08, heap 10"))
    assert (found[:8] > 0.97 * exact[:8]).all()


def test_counters_widen_beyond_16_bits_only_for_a_flow_that_needs_it():
    narrow, wide = (next(heavykeeper_with_keys(task_of([0] * n, 64))) for n in (65535, 65536))
    assert (narrow.sram_bytes, wide.sram_bytes) == (16 * 32 / 8, np.ceil(15 * 33 / 8))
