"""When a table's row starts, and how long it lasts."""

import re
from collections.abc import Callable, Sequence

from flow_data.traces.batch import LATEST, NO_TIME, SECOND
from flow_data.traces.tables.columns import Layout
from flow_data.traces.tables.times import DAY, AmbiguousError, Calendar, duration
from flow_data.traces.tables.values import tidy

_LONGEST_DAYS = 90
_LONGEST = _LONGEST_DAYS * DAY
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_SERIAL_DATE = re.compile(r"(3[6-9]|4[0-9])[0-9]{3}([.,][0-9]+)?")  # 1998 to 2036
_NO_TIME = "rows with no usable time, which take the time of the row before"
_BACKWARDS = "records that end before they start, whose packets all come at the start"
_ENDLESS = (
    f"records with no usable duration (the limit is {_LONGEST_DAYS} days), "
    "whose packets all come at the start"
)


def time_text(layout: Layout, cells: Sequence[str], role: str = "time") -> str:
    """A row's time as written, joined to its date if that has a column of its own."""
    roles = layout.roles
    text = tidy(cells[roles[role][0].index]) if role in roles else ""
    dates = roles.get("end_date" if role == "end" and "end_date" in roles else "date")
    if dates and (_TIME_OF_DAY.match(text) or (role == "time" and not text)):
        return f"{tidy(cells[dates[0].index])} {text}".strip()
    return text


class PeriodReader:
    """Reads the rows of one file. `doubt` takes a kind of fault and the text that shows it."""

    def __init__(self, calendar: Calendar, doubt: Callable[[str, str], None]) -> None:
        self._calendar, self._doubt = calendar, doubt
        self.previous = NO_TIME
        """The start of the latest row that had one."""
        self.steps_back = 0
        self.unreadable: str | None = None
        """The first time that could not be read."""

    def period(self, layout: Layout, cells: Sequence[str]) -> tuple[int, int]:
        """The row's start and span, in nanoseconds."""
        roles = layout.roles
        end = self._stamp(layout, cells, "end") if "end" in roles else None
        span = self._duration(layout, cells) if "duration" in roles else None
        if "time" in roles or "date" in roles:
            start = self._stamp(layout, cells, "time")
        elif "end" in roles:
            start = None if end is None else max(end - min(max(span or 0, 0), _LONGEST), 0)
        elif layout.flow_records:
            start, span = 0, SECOND if span is None else span
        else:
            return NO_TIME, 0
        if start is None:
            self._doubt(_NO_TIME, time_text(layout, cells))
            start, end = self.previous, None
        self.steps_back += start < self.previous
        self.previous = start
        if end is not None and "date" in roles and DAY // 2 < start - end < DAY:
            end += DAY  # one date serves both times, and midnight lies between them
        # A duration is often the finer of the two, but may be in any unit or have wrapped.
        if end is not None and (span is None or abs(end - start - span) > SECOND):
            span = end - start
        if span and not 0 <= span <= min(_LONGEST, LATEST - 1 - start):
            self._doubt(_BACKWARDS if span < 0 else _ENDLESS, "")
            return start, 0
        return start, span if span and start != NO_TIME else 0

    def _stamp(self, layout: Layout, cells: Sequence[str], role: str) -> int | None:
        text = time_text(layout, cells, role)
        column = layout.roles.get(role) or layout.roles["date"]
        unit = column[0].unit or (SECOND if "info" in layout.roles else None)
        if unit is None and self.previous == NO_TIME and _SERIAL_DATE.fullmatch(text):
            raise AmbiguousError(
                f"the time {text} may be a spreadsheet's count of days, or seconds; "
                f"say which with --columns {role}=NAME:days or {role}=NAME:s"
            )
        try:
            return self._calendar.stamp(text, unit) if text else None
        except AmbiguousError:
            raise
        except ValueError:
            self.unreadable = self.unreadable or text
            if role == "end":
                self._doubt(_ENDLESS, text)
            return None

    def _duration(self, layout: Layout, cells: Sequence[str]) -> int | None:
        column = layout.roles["duration"][0]
        text = tidy(cells[column.index])
        try:
            return duration(text[:80], column.unit or SECOND) if text else None
        except ValueError:
            self._doubt(_ENDLESS, text)
            return None
