"""Merging, sorting and spreading, against plain references."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flow_data.traces.batch import BATCH, Batch
from flow_data.traces.ordering import Run, merge, sort_records
from flow_data.traces.spreading import spread


def batch_of(stamps, labels, sizes=None):
    keys = np.repeat(np.array(labels, np.uint64).reshape(-1, 1), 5, axis=1)
    sizes = None if sizes is None else np.array(sizes, np.int64).reshape(-1, 2)
    return Batch(np.array(stamps, np.int64), keys, sizes)


def rows_of(batches):
    return [
        row for b in batches for row in zip(b.stamps.tolist(), b.keys[:, 4].tolist(), strict=True)
    ]


@given(
    st.lists(st.lists(st.integers(0, 30), min_size=1).map(sorted), max_size=6), st.integers(1, 9)
)
def test_merging_sorts(files, size):
    runs = [Run(s[0], batch_of(s, [n] * len(s)).pieces(size)) for n, s in enumerate(files)]
    rows = rows_of(merge(runs))
    expected = sorted((stamp, n) for n, stamps in enumerate(files) for stamp in stamps)
    assert sorted(rows) == expected and [row[0] for row in rows] == [row[0] for row in expected]


def test_one_wild_stamp_does_not_hold_its_file_back():
    first, second = batch_of([1, 10**18, 2, 3], [0] * 4), batch_of([4, 5], [1] * 2)
    rows = rows_of(merge([Run(4, iter([second])), Run(1, iter([first]))]))
    assert [label for _, label in rows] == [0, 0, 0, 0, 1, 1]


def test_sorting_through_the_disk_keeps_every_record():
    stamps = np.random.default_rng(1).integers(0, 3000, 20_000)
    labels = np.arange(len(stamps))
    records = batch_of(stamps, labels.astype(np.uint64) + 2**63, np.column_stack([labels, -labels]))
    result = Batch.join(list(sort_records(records.pieces(700), run_length=5000)))
    order = result.sizes[:, 0]
    assert (np.diff(result.stamps) >= 0).all() and sorted(order) == labels.tolist()
    assert (result.stamps == stamps[order]).all() and (result.keys == records.keys[order]).all()


def evenly(records):
    return sorted(
        (start + int(sent / max(packets - 1, 1) * span), label)
        for label, (start, packets, span) in enumerate(records)
        for sent in range(packets)
    )


def spread_rows(records, size):
    starts, sizes = [r[0] for r in records], [r[1:] for r in records]
    return rows_of(spread(batch_of(starts, range(len(records)), sizes).pieces(size)))


RECORDS = st.tuples(st.integers(0, 100), st.integers(1, 12), st.integers(0, 200))


@given(st.lists(RECORDS, max_size=40).map(sorted), st.integers(1, 50))
def test_spreading_matches_the_reference_whatever_the_batches(records, size):
    rows = spread_rows(records, size)
    assert sorted(rows) == evenly(records) and rows == spread_rows(records, 99)
    assert [stamp for stamp, _ in rows] == [stamp for stamp, _ in evenly(records)]


def test_spreading_carries_over_full_batches():
    records = [(0, BATCH, 10), (20, BATCH + 5, 10**9), (10**8, BATCH, 10**9)]
    assert sorted(spread_rows(records, 1)) == evenly(records)
