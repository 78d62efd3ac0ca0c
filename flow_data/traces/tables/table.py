"""A table's rows as batches of flow records, with an account of those that give none."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain

import numpy as np

from flow_data.layout import NO_DPORT, NO_PROTO, NO_SPORT
from flow_data.traces.batch import BATCH, NO_TIME, Batch
from flow_data.traces.streams import Stream
from flow_data.traces.tables.columns import Layout
from flow_data.traces.tables.delimited import Delimited
from flow_data.traces.tables.flows import FlowReader, NoFlowError
from flow_data.traces.tables.objects import Objects
from flow_data.traces.tables.periods import PeriodReader, time_text
from flow_data.traces.tables.rows import Row, Rows
from flow_data.traces.tables.text import Lines, pieces
from flow_data.traces.tables.times import DAY, AmbiguousError, Calendar
from flow_data.traces.tally import Notes
from whale_base.errors import InputError

_JSON = re.compile(
    r"(?P<title>(?:[^\n{]{0,200}\n){0,5}?)[ \t]*(?:(?:\[\s*)?\{\s*(?:\"|\Z)|\[\s*\Z)"
)
_ENOUGH_ROWS = 1000  # to judge that a table is being misread
_UNDATED = 366 * DAY
_MALFORMED = "rows skipped as malformed"
_VAGUE = 'rows that lack a protocol or ports, counted under "any" (--key pair needs neither)'
_LOST = "SKIPDATA rows, which stand for records that AWS lost"


class Table:
    """Opening one finds its columns."""

    in_order = False

    def __init__(self, stream: Stream, given: Mapping[str, str], notes: Notes) -> None:
        text = pieces(stream)
        head = next(text, "")
        self._rows: Rows
        if json := _JSON.match(head):
            untitled = "\n" * json["title"].count("\n") + head[json.end("title") :]
            self._rows = Objects(chain([untitled], text), given, notes)
        else:
            self._rows = Delimited(Lines(chain([head], text)), given, notes)
        self._notes = notes
        self.flow_records = self._rows.layout.flow_records
        self.has_bytes = self._rows.layout.has_bytes

    def time_texts(self) -> Iterator[str]:
        for row in self._rows:
            if row is not None and row.fault is None:
                yield time_text(row.layout, row.cells)
                yield time_text(row.layout, row.cells, "end")

    def batches(self, calendar: Calendar | None) -> Iterator[Batch]:
        layout = self._rows.layout
        for doubt in layout.doubts():
            self._notes.warn(doubt)
        records, roles = _Records(calendar, self._notes), set(layout.roles)
        try:
            for row in self._rows:
                if row is not None:
                    if row.layout is not layout:
                        layout = self._checked(row)
                        roles.update(layout.roles)
                    records.add(row)
                if row is None or len(records) >= BATCH - 1:
                    records.check(_ENOUGH_ROWS)
                    yield records.take()
            records.check(1)
            if calendar and self.flow_records:
                self._note_missing_times(roles)
            if not self.flow_records and records.jumbled():
                self._notes.warn(
                    "its times often step back, and are played in sorted order; that is wrong "
                    "if they are times since the previous packet"
                )
            yield records.take()
        finally:
            records.report()

    def _note_missing_times(self, roles: set[str]) -> None:
        """`roles` are those of all the rows, since a JSON record leaves out what is unset."""
        starts, ends = bool({"time", "date"} & roles), "end" in roles
        if not (starts or ends):
            self._notes.warn("it has no times, so all records start together (--columns time=NAME)")
        elif not (starts and ends) and "duration" not in roles:
            self._notes.warn(
                "it has no durations, so each record's packets come at one instant "
                "(--columns duration=NAME, or time=NAME,end=NAME)"
            )

    def _checked(self, row: Row) -> Layout:
        """A later layout may not show that the rows before it were no packets after all."""
        if row.layout.flow_records and not self.flow_records:
            counts = row.layout.roles.get("packets") or row.layout.roles["both_ways"]
            raise InputError(
                f"line {row.line:,} counts packets in {counts[0].name!r}, but the rows before it "
                "do not; keep only the flow records"
            )
        return row.layout


class _Records:
    """Gathers the records of one file."""

    def __init__(self, calendar: Calendar | None, notes: Notes) -> None:
        self._notes, self._calendar = notes, calendar
        self._periods = PeriodReader(calendar, self._doubt) if calendar else None
        self._reader = lru_cache(256)(FlowReader)
        self._keys, self._numbers = array("Q"), array("q")  # start, packets, span and bytes
        self._line = self._counted = 0
        self._doubts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._numbers) // 4

    def add(self, row: Row) -> None:
        self._line = row.line
        try:
            if row.fault is not None:
                raise ValueError(row.fault)
            self._add(row)
        except NoFlowError as skipped:
            self._notes.skip(skipped.args[0])
            if "SKIPDATA" in row.cells:
                self._doubt(_LOST, "")
        except AmbiguousError as error:
            raise InputError(f"line {row.line:,}: {error}") from None
        except ValueError as error:
            self._notes.skip("malformed")
            self._examples.setdefault(_MALFORMED, f"line {row.line:,}: {error}")
            self._doubts[_MALFORMED] += 1

    def _add(self, row: Row) -> None:
        reader = self._reader(row.layout)
        keys, counts = reader.keys(row.cells), reader.packets(row.cells)
        start, span = self._periods.period(row.layout, row.cells) if self._periods else (0, 0)
        for key, packets, size in zip(keys, counts, reader.bytes(row.cells), strict=True):
            if packets:
                self._keys.extend(key)
                self._numbers.extend((start, packets, span, size))
        if keys[0][4] & (NO_PROTO | NO_SPORT | NO_DPORT):
            self._doubt(_VAGUE, "")
        if not self._counted and self._calendar and row.layout.roles.get("time"):
            self._note_undated(self._calendar, start)
        self._counted += 1

    def _note_undated(self, calendar: Calendar, start: int) -> None:
        calendar.undated_files += 0 <= start < _UNDATED
        if 0 <= start < _UNDATED and calendar.undated_files > 1:
            self._notes.warn("its times have no date, so it may overlap the files before it")

    def _doubt(self, kind: str, text: str) -> None:
        self._doubts[kind] += 1
        if kind not in self._examples:
            self._examples[kind] = f"line {self._line:,}" + (f": {text[:60]!r}" if text else "")

    def check(self, enough: int) -> None:
        """Refuse a table that is mostly unreadable, once `enough` rows show it."""
        malformed, periods = self._doubts[_MALFORMED], self._periods
        if malformed >= enough and malformed > self._counted:
            raise InputError(
                f"{self._examples[_MALFORMED]}; {malformed:,} of {malformed + self._counted:,} "
                "rows cannot be read"
            )
        if (
            periods
            and periods.unreadable
            and periods.previous == NO_TIME
            and self._counted >= enough
        ):
            raise InputError(
                f"times such as {periods.unreadable[:60]!r} cannot be read; write them as "
                "2024-01-31 12:00:00 or in seconds, or name another column with --columns time=NAME"
            )

    def jumbled(self) -> bool:
        return self._periods is not None and 4 * self._periods.steps_back > self._counted + 4

    def take(self) -> Batch:
        numbers = np.array(self._numbers, np.int64).reshape(-1, 4)
        keys = np.array(self._keys, np.uint64).reshape(-1, 5)
        del self._keys[:], self._numbers[:]
        return Batch(numbers[:, 0].copy(), keys, numbers[:, 1:3].copy(), numbers[:, 3].copy())

    def report(self) -> None:
        for kind, rows in self._doubts.items():
            self._notes.warn(f"{kind}: {rows:,} (first at {self._examples[kind]})")
