"""Each table against its authors' rule, written plainly, and the reporting that they share."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from math import inf

import numpy as np
import pytest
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
from whalewatch.evaluation.rivals import tables
from whalewatch.evaluation.rivals.stays import Stays, TableRun, report
from whalewatch.evaluation.rivals.tables import TableDesign
from whalewatch.evaluation.rivals.task import Costs

designs = st.builds(
    TableDesign,
    ways=st.just(3),
    fingerprint=st.sampled_from([3, 16]),
    bits=st.sampled_from([3, 10]),
    polls=st.sampled_from([1, 3]),
    rarity=st.just(inf),
)


@dataclass
class Entry:
    mark: int
    flow: int
    count: int = 0
    inherited: int = 0


class Plain:
    """One bucket. Subclasses say what a miss does once it is full."""

    def __init__(self, task, design, ways):
        self.task, self.design, self.ways = task, design, ways
        self.full = 2 ** task.counter_bits(design.bits) - 1
        self.entries, self.side, self.votes = [], Counter(), 0

    def rank(self, entry):
        return min(entry.count + entry.inherited, self.full)

    def smallest(self):
        return min(self.entries, key=self.rank)

    def replace(self, old, new):
        self.entries[[id(entry) for entry in self.entries].index(id(old))] = new
        return new

    def enter(self, new, packet, weight):
        if len(self.entries) < self.ways:
            self.entries.append(new)
            return new
        return self.miss(new, weight)

    def hit(self, entry, weight):
        pass

    def read(self, entry):
        return entry.count + entry.inherited


class Oldest(Plain):
    def miss(self, new, weight):
        self.entries = [*self.entries[1:], new]
        return new

    def hit(self, entry, weight):
        self.entries.sort(key=lambda other: other is entry)


class Smallest(Plain):
    def miss(self, new, weight):
        return self.replace(self.smallest(), new)


class SpaceSaving(Plain):
    def miss(self, new, weight):
        new.inherited = self.rank(self.smallest())
        return self.replace(self.smallest(), new)


class Hold(Plain):
    @property
    def rate(self):
        task, design = self.task, self.design
        entries = task.budget * 8 / (design.fingerprint + task.counter_bits(design.bits) + 1)
        return min(2 * entries * design.polls / task.total, 1)

    def enter(self, new, packet, weight):
        if chance_at(self.task, "hold", packet) < self.rate * weight:
            return super().enter(new, packet, weight)

    def miss(self, new, weight):
        return None

    def read(self, entry):
        return entry.count + max(1 / self.rate - self.task.typical, 0)


class Elastic(Plain):
    def rank(self, entry):
        return min(entry.count, self.full)

    def miss(self, new, weight):
        self.votes += weight
        if self.votes <= 2 * self.rank(old := self.smallest()):
            self.side[new.mark % 6] += weight
            return None
        self.side[old.mark % 6] += old.count
        self.votes, new.inherited = 0, True
        return self.replace(old, new)

    def read(self, entry):
        light = min(self.side[entry.mark % 6], 2 ** self.task.counter_bits(8) - 1)
        return entry.count + entry.inherited * light


class Waving(Plain):
    def wave(self, entry, amount):
        sign = (1, -1)[entry.mark // 3 % 2]
        self.side[entry.mark % 3] = sign * min(sign * self.side[entry.mark % 3] + amount, self.full)
        return sign * self.side[entry.mark % 3]

    def miss(self, new, weight):
        least = self.rank(old := self.smallest())
        if self.wave(new, weight) <= min(least, self.full - 1):
            return None
        if not old.inherited:
            self.wave(old, least)
        new.inherited = least
        return self.replace(old, new)

    def hit(self, entry, weight):
        if entry.inherited:
            self.wave(entry, weight)


def plainly(kind, task, design, buckets, ways):
    """Every stay's amount and whether it had an entry, in order; and what the polls read."""
    places, marks = task.hashed(buckets, 1).ravel(), task.fingerprints(design.fingerprint).tolist()
    stays, read = [], []
    for packets in epochs_of(task, design.polls):
        table = defaultdict(lambda: kind(task, design, ways))
        for packet, flow, weight in packets:
            bucket = table[places[flow]]
            entry = next((e for e in bucket.entries if e.mark == marks[flow]), None)
            if entry is None:
                entry = Entry(marks[flow], flow)
                stays.append((entry, bucket.enter(entry, packet, weight) is not None))
            else:
                bucket.hit(entry, weight)
            entry.count += weight
        read += [bucket.read(entry) for bucket in table.values() for entry in bucket.entries]
    return [(entry.count, held) for entry, held in stays], sorted(read)


@pytest.mark.parametrize(
    ("rival", "own", "kind"),
    [
        (tables.netflow, {"evict": "oldest"}, Oldest),
        (tables.netflow, {"evict": "smallest"}, Smallest),
        (tables.space_saving, {}, SpaceSaving),
        (tables.sample_and_hold, {"oversampling": 2}, Hold),
        (tables.elastic, {"votes": 2, "light": 2}, Elastic),
        (tables.waving, {"waves": 1}, Waving),
    ],
)
@given(streams, units, designs)
def test_a_table_follows_its_rule(rival, own, kind, stream, unit, design):
    task = task_of(stream, 48, unit=unit)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "_attempts", lambda *arguments: arguments[2])
        rule = rival(task, **own, **asdict(design))
    buckets, ways, sram = tables.shape(task, design, rule)
    run = tables.count(task, design, rule)
    stays, read = plainly(kind, task, design, buckets, ways)
    assert list(zip(run.stays.amounts, run.stays.held, strict=True)) == stays
    assert sorted(run.read) == pytest.approx(read)
    assert (np.bincount(run.stays.of_packet, task.weights) == run.stays.amounts).all()
    assert run.costs.sram_bytes == sram <= 48


@pytest.mark.parametrize(
    ("rival", "own", "bucket_bits"),
    [
        (tables.netflow, {"evict": "oldest"}, 8 * (12 + 10 + 1)),
        (tables.netflow, {"evict": "smallest"}, 8 * (12 + 10 + 2)),
        (tables.space_saving, {}, 8 * (12 + 10 + 10 + 2)),
        (tables.sample_and_hold, {"oversampling": 2}, 8 * (12 + 10 + 1)),
        (tables.elastic, {"votes": 8, "light": 2}, 8 * (12 + 10 + 3) + 14 + 16 * 8),
        (tables.waving, {"waves": 1}, 8 * (12 + 10 + 10 + 2) + 8 * 11),
    ],
)
def test_every_field_is_charged(rival, own, bucket_bits):
    design = asdict(TableDesign(ways=8, fingerprint=12, bits=10, polls=1, rarity=1))
    assert next(rival(task_of([0], bucket_bits), **own, **design)).costs.sram_bytes == bucket_bits
    assert (
        next(rival(task_of([0], bucket_bits + 1), **own, **design)).costs.sram_bytes == bucket_bits
    )


def test_space_saving_keeps_its_guarantees():
    task, design = task_of(zipf_stream(), 400), TableDesign(64, 24, 20, 1, inf)
    found = readings(tables.space_saving(task, **asdict(design)))
    exact, upper, entries = task.recording.amounts, found["as polled"].amounts, 400 * 8 // 66
    excess = (upper - exact)[upper > 0]
    assert (
        upper.sum() == task.packets and 0 <= excess.min() < excess.max() <= task.packets / entries
    )
    assert (upper[exact > task.packets / entries] > 0).all()


def reported(export, bits=8, rarity=inf):
    """Flow 0 has a stay of 5 and shares one of 2 with flow 3. Flow 2 got no entry."""
    rows, of_packet = [0] * 5 + [1] * 3 + [2, 3, 0], [0] * 5 + [1] * 3 + [2, 3, 3]
    stays = Stays(np.int32(of_packet), np.array([5, 3, 1, 2]), np.array([1, 1, 0, 1], bool))
    run = TableRun(stays, np.array([1, 3]), np.array([4.0, 9.0]), Costs(64, 10, 0))
    return readings(report(task_of(rows, 64, export), run, bits, 2, rarity))


@pytest.mark.parametrize(
    ("export", "counted", "used"),
    [
        (14, {}, 0),
        (44, {0: 5, 1: 3}, 30),
        (57, {0: 7, 1: 3}, 45),
        (58, {0: 5, 1: 3, 2: 1, 3: 2}, 58),
    ],
)
def test_the_largest_stays_are_named_by_the_packet_that_passes_the_threshold(export, counted, used):
    attempt = reported(export)["as counted"]
    assert (nonzero(attempt.amounts), attempt.costs.export_bytes) == (counted, used)


def test_a_poll_reads_only_the_named_entries_that_it_finds():
    assert nonzero(reported(44)["as polled"].amounts) == {1: 4}


def test_an_overflow_takes_a_record_and_a_name():
    assert reported(17, bits=2)["as counted"].costs.export_bytes == 13 + 2 + 2
    assert not reported(16, bits=2)


@pytest.mark.parametrize("unit", ["packets", "bytes"])
def test_the_unbiased_reading_is_unbiased_and_the_counted_one_a_lower_bound(unit):
    stream, design = zipf_stream(3000), asdict(TableDesign(8, 24, 8, 2, 3))
    runs = [
        readings(tables.elastic(task_of(stream, 128, 1500, unit=unit, seed=s), 1, 0, **design))
        for s in range(200)
    ]
    exact = task_of(stream, 128, unit=unit).recording.amounts[:30]
    errors = np.array([run["unbiased"].amounts[:30] - exact for run in runs])
    assert (np.abs(errors.mean(0)) <= 4 * errors.std(0) / np.sqrt(200)).all()
    assert all((run["as counted"].amounts[:30] <= exact).all() for run in runs)
    assert np.mean([run["as counted"].amounts[:30].sum() for run in runs]) < 0.95 * exact.sum()
