"""When each row of a table starts, and how long it lasts."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flow_data.traces.batch import LATEST, NO_TIME, SECOND
from flow_data.traces.tables.cells import columns
from flow_data.traces.tables.cells.columns import BAD, Cells
from flow_data.traces.tables.cells.digits import BLANK, OTHER
from flow_data.traces.tables.cells.times import DAY, AmbiguousError, Calendar, duration
from flow_data.traces.tables.cells.values import tidy
from flow_data.traces.tables.layouts.names import Column
from flow_data.traces.tables.rows import Rows
from whale_base.arrays import Ints
from whale_base.errors import InputError

_LONGEST_DAYS = 90
_LONGEST = _LONGEST_DAYS * DAY
_MINUTE, _MILLISECOND = 60 * SECOND, 10**6
_UNKNOWN = -(2**62)  # a duration may be negative
_UPTIME, _UPTIME_WRAP = re.compile("switched$|uptime$"), 2**32
_SERIAL_DATE = re.compile(r"(3[6-9]|4[0-9])[0-9]{3}([.,][0-9]+)?")  # 1998 to 2036
_NO_TIME = "rows with no usable time, which take the time of the row before"
_BACKWARDS = "records that end before they start, whose packets all come at the start"
_ENDLESS = (
    f"records with no usable duration (the limit is {_LONGEST_DAYS} days), "
    "whose packets all come at the start"
)


def time_texts(rows: Rows) -> Iterator[str]:
    for role in ("time", "end"):
        for column in _time_columns(rows, role):
            yield from map(tidy, columns.as_text(_dated(rows, role, column)).unique().to_pylist())


def _time_columns(rows: Rows, role: str) -> tuple[Column, ...]:
    return rows.layout[role] or (rows.layout["date"] if role == "time" else ())


def _dated(rows: Rows, role: str, column: Column) -> Cells:
    """A column of times, joined to their dates if those have a column of their own."""
    dates = (rows.layout["end_date"] if role == "end" else ()) or rows.layout["date"]
    if not dates or column in dates:
        return rows[column]
    text = columns.as_text(rows[column])
    bare = pc.match_substring_regex(text, r"^\W*\d\d?:\d\d" + r"|^\s*$" * (role == "time"))
    return pc.if_else(
        bare, pc.binary_join_element_wise(columns.as_text(rows[dates[0]]), text, " "), text
    )


class PeriodReader:
    """Reads the rows of one file. With no `calendar`, only the times that are quick to read."""

    def __init__(self, calendar: Calendar | None, warn: Callable[[str], None]) -> None:
        self._calendar, self._warn = calendar, warn
        self._uptime: bool | None = None
        self.previous = NO_TIME
        """The start of the latest row that had one."""
        self.steps_back = 0
        self.unreadable: str | None = None
        """The first time that could not be read."""

    def periods(self, rows: Rows) -> tuple[Ints, Ints]:
        """The rows' starts and spans, in nanoseconds."""
        layout, span = rows.layout, self._durations(rows)
        if not layout.has("time", "date", "end"):
            span = np.where(span == _UNKNOWN, SECOND, span) * layout.flow_records
            start = np.full(len(rows), 0 if layout.flow_records else NO_TIME)
            return start, self._usable(rows, start, span)
        start, end = self._stamps(rows)
        if self._uptime:
            end[(end >= 0) & (start - end > _UPTIME_WRAP // 2 * _MILLISECOND)] += (
                _UPTIME_WRAP * _MILLISECOND
            )
        ended = (start == BLANK) & (end >= 0)
        start = np.where(ended, np.maximum(end - np.clip(span, 0, _LONGEST), 0), start)
        if layout.has("date"):  # one date serves both times, and midnight may lie between them
            end[(end >= 0) & (start - end > DAY // 2) & (start - end < DAY)] += DAY
        between = end - start
        if [column.plain for column in layout["end"]] == [layout.dialect.bin_end.replace("_", "")]:
            between -= np.where(between > _MINUTE, between % _MINUTE, 0)
        # A duration is often the finer of the two, but may be in any unit or have wrapped.
        span = np.where((start >= 0) & (end >= 0) & (abs(between - span) > SECOND), between, span)
        start = self._filled(rows, start)
        return start, self._usable(rows, start, np.where(span == _UNKNOWN, 0, span))

    def _filled(self, rows: Rows, start: Ints) -> Ints:
        """A row with no time takes that of the row before."""
        known = (start >= 0) & rows.live
        if self._calendar is None:
            return np.where(known, start, NO_TIME)
        rows.doubt(~known, _NO_TIME, (_time_columns(rows, "time") or rows.layout["end"])[0])
        starts = np.append(self.previous, start[known])
        self.steps_back += int(np.count_nonzero(np.diff(starts) < 0))
        self.previous = int(starts[-1])
        return np.asarray(starts[np.cumsum(known)])

    def _usable(self, rows: Rows, start: Ints, span: Ints) -> Ints:
        endless = span > np.minimum(_LONGEST, LATEST - 1 - start)
        if self._calendar:
            rows.doubt(span < 0, _BACKWARDS)
            rows.doubt(endless, _ENDLESS)
        return np.where((span < 0) | endless | (start == NO_TIME), 0, span)

    def _durations(self, rows: Rows) -> Ints:
        spans = np.full(len(rows), _UNKNOWN)
        for column in rows.layout["duration"]:
            unit = column.unit or SECOND
            found, wanted = _scaled(columns.decimals(rows[column]), unit), spans == _UNKNOWN
            spans = np.where(wanted & (found >= 0), found, spans)
            other = np.flatnonzero(wanted & (found == OTHER) & rows.live & bool(self._calendar))
            texts = map(tidy, columns.as_text(rows[column].take(other)).to_pylist())
            unreadable = np.zeros(len(rows), bool)
            for row, text in zip(other.tolist(), texts, strict=True):
                try:
                    spans[row] = min(max(duration(text[:80], unit), -1), LATEST)
                except ValueError:
                    unreadable[row] = bool(text)
            rows.doubt(unreadable, _ENDLESS, column)
        return spans

    def _stamps(self, rows: Rows) -> Ints:
        """The starts and the ends, shape (2, n); BLANK or BAD where there is none."""
        stamps = np.full((2, len(rows)), BLANK)
        written: list[tuple[int, int, str, int | None]] = []
        for side, role in enumerate(("time", "end")):
            candidates = _time_columns(rows, role)
            for column in candidates:
                cells, unit = _dated(rows, role, column), self._unit(rows, role, column)
                found = _quick_stamps(cells, unit)
                wanted = (stamps[side] == BLANK) & rows.live
                if column is not candidates[-1]:
                    wanted &= found != DAY  # 0, as some exporters write for "unset"
                stamps[side] = np.where(wanted, found, stamps[side])
                other = np.flatnonzero(wanted & (found == OTHER) & bool(self._calendar))
                texts = columns.as_text(cells.take(other)).to_pylist()
                written += [(r, side, t, unit) for r, t in zip(other.tolist(), texts, strict=True)]
        for row, side, text, unit in sorted(written):  # in order, for times of day
            stamps[side, row] = self._stamp(tidy(text), unit, rows, row)
        if self._calendar:
            rows.doubt(stamps[1] == BAD, _ENDLESS, next(iter(rows.layout["end"]), None))
        return stamps

    def _stamp(self, text: str, unit: int | None, rows: Rows, row: int) -> int:
        assert self._calendar is not None
        try:
            return self._calendar.stamp(text, unit) if text else BLANK
        except AmbiguousError as error:
            raise InputError(f"{rows.place(row)}: {error}") from None
        except ValueError:
            self.unreadable = self.unreadable or text
            return BAD

    def _unit(self, rows: Rows, role: str, column: Column) -> int | None:
        """The unit of a column's numbers, or None if their size tells."""
        if column.unit or rows.layout.has("info") or not rows.live.any():
            return column.unit or SECOND
        if _UPTIME.search(column.plain):
            if self._uptime is None:
                self._uptime = self._is_uptime(rows, column)
            return _MILLISECOND if self._uptime else None
        if self._calendar and self.previous == NO_TIME:
            first = int(np.argmax(rows.live))
            if _SERIAL_DATE.fullmatch(text := tidy(rows.text(column, first))):
                raise InputError(
                    f"{rows.place(first)}: the time {text} may be a spreadsheet's count of days, "
                    f"or seconds; say which with --columns {role}=NAME:days or {role}=NAME:s"
                )
        return None

    def _is_uptime(self, rows: Rows, column: Column) -> bool:
        """NetFlow counts milliseconds since the exporter started, but collectors may convert."""
        first = columns.decimals(rows[column])[0][rows.live]
        if not 0 <= first.max() < _UPTIME_WRAP:
            return False
        if column.plain.endswith("uptime") or not 10**9 <= np.median(first) <= time.time() + 86_400:
            return True
        last = columns.decimals(rows[(rows.layout["end"] or (column,))[-1]])[0][rows.live]
        spans = (last - first)[last > first]
        if len(spans) and np.median(spans) > 3600:  # few flows last an hour, and many 3.6 s
            self._warn(
                f"{column.name!r} is read as the exporter's uptime in milliseconds; if it is "
                "seconds since 1970, say so with --columns time=NAME:s,end=NAME:s"
            )
            return True
        return False


def _scaled(decimals: Ints, unit: int | Ints) -> Ints:
    """Plain numbers as nanoseconds, with BLANK and OTHER kept."""
    whole, billionths, _ = decimals
    fits = (whole < LATEST // unit) & (unit <= SECOND)
    return np.where(
        whole < 0, whole, np.where(fits, whole * unit + billionths * unit // SECOND, OTHER)
    )


def _quick_stamps(cells: Cells, unit: int | None) -> Ints:
    """Plain numbers and ISO 8601, as `Calendar.stamp` would read them; OTHER for the rest."""
    decimals = columns.decimals(cells)
    by_size = SECOND // 1000 ** np.searchsorted(
        [10**11, 10**14, 10**17], decimals[0].max(initial=0), "right"
    )
    stamps = _scaled(decimals, unit or int(by_size))
    if unit is None and by_size < SECOND:  # smaller numbers in the column are in another unit
        stamps[(decimals[0] > 0) & (stamps < 10**8 * SECOND)] = OTHER
    stamps[(stamps >= 0) & (stamps < 365 * DAY)] += DAY
    if len(other := np.flatnonzero(stamps == OTHER)):
        text = pc.replace_substring(columns.as_text(cells.take(other)), "/", "-")
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                text[:1].cast(pa.timestamp("ns", zone))  # a whole column is slow to fail
                found = text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
                stamps[other] = np.where((found >= 0) & (found < LATEST), found, OTHER)
    return stamps
