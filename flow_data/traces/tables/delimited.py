"""CSV and its relatives: finding the separator and the header, and splitting the rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

from flow_data.traces.tables import unnamed
from flow_data.traces.tables.columns import Layout, layout_of, recognised, squeeze
from flow_data.traces.tables.rows import Row
from flow_data.traces.tables.text import Lines, split
from flow_data.traces.tally import Notes
from whale_base.errors import InputError

_SEPARATORS = "\t,;| "
_MOST_TITLE_LINES = 200
_LONGEST_HEADER = 1 << 16
_MOST_QUOTED_LINES = 100
_SAMPLE = 4000
_FOOTERS = ("summary", "total", "totals", "grandtotal", "sum", "nomatchingflows", "nomatchedflows")
_REMARK = re.compile(r"""[" ]*(```|#(?!N/A|[A-Z/0]+[!?]|##))""")  # but not a spreadsheet's error
_HEADER_MARK = re.compile(r"^#fields.|^#\s*", re.IGNORECASE)


class Delimited:
    """Looks for a header among the first lines, past any title."""

    def __init__(self, lines: Lines, given: Mapping[str, str], notes: Notes) -> None:
        self._lines, self._given, self._notes = lines, given, notes
        self._blank_columns: list[int] = []
        above: list[str] = []
        for line in islice(lines, _MOST_TITLE_LINES):
            if len(line) > _LONGEST_HEADER:
                raise InputError(f"line {lines.number:,} has over {_LONGEST_HEADER:,} characters")
            separator = unnamed.separator_of(line, _SEPARATORS)
            if separator is not None and not (separator == " " and self._header_follows()):
                self._start_at_data(above, separator)
                return
            above.append(line)
            if self._take_header(line):
                return
        raise self._no_header(above)

    def _header_in(self, line: str) -> tuple[str, list[str]] | None:
        """The separator and the names, if the line names both address columns."""
        for separator in _SEPARATORS:
            names = split(_HEADER_MARK.sub("", line), separator)
            if {"src", "dst"} <= set(recognised(names, self._given)):
                return separator, names
        return None

    def _header_follows(self) -> bool:
        """Whether a line with two addresses is only a title."""
        below = next((line for line in self._lines.waiting if line.strip(_SEPARATORS + "\n")), "")
        return self._header_in(below) is not None

    def _take_header(self, line: str) -> bool:
        by_number = self._given.get("src", "x").replace("+", "").isdecimal()
        header = None if by_number else self._header_in(line)  # by number, any line would do
        if header is None:
            return False
        separator, names = header
        if separator == " " or (line[0] == "#" and not line.lower().startswith("#fields")):
            # Prose may hold these words too, so it has to fit the line below.
            below = split(next(filter(str.strip, self._lines.waiting), ""), separator)
            if below and (len(below) != len(names) or unnamed.could_be_names(below)):
                return False
        self._separator, self.layout = separator, self._layout(names, self._lines.number)
        return True

    def _layout(self, names: Sequence[str], line: int) -> Layout:
        try:
            return layout_of(names, self._given)
        except InputError as error:
            raise InputError(f"line {line:,}: {error}") from None

    def _start_at_data(self, above: list[str], separator: str) -> None:
        """Data has come with no header that is known, so look at the line above or at the data."""
        self._separator, first = separator, split(self._lines.last, separator)
        self._lines.put_back(self._lines.last)
        for number, line in reversed(list(enumerate(above, 1))):
            names = split(_HEADER_MARK.sub("", line), separator)
            if len(names) == len(first) and unnamed.could_be_names(names):
                self.layout = self._layout(names, number)
                while len(above) > number:
                    self._lines.put_back(above.pop())
                return
        # Rows of other traffic may have come first.
        while above and unnamed.could_be_data(split(above[-1], separator), first):
            self._lines.put_back(above.pop())
        arrived = chain(self._lines.waiting, [self._lines.partial])
        sample = [split(line, separator) for line in islice(arrived, _SAMPLE)]
        guess = unnamed.guess(first, sample, self._given)
        self.layout = self._layout(guess.names, self._lines.number + 1)
        self._blank_columns = guess.blank_columns
        if guess.reading:
            self._notes.warn(f"it has no header, and is read as if with --columns {guess.reading}")

    def _no_header(self, lines: list[str]) -> InputError:
        tables = [[split(line, separator) for line in lines] for separator in _SEPARATORS[:-1]]
        for rows in tables:
            widest = max(rows, key=len, default=[])
            if len(widest) > 1 and unnamed.could_be_names(widest):
                self._layout(widest, rows.index(widest) + 1)  # says which columns are missing
        return InputError(
            "it is neither a pcap or pcapng capture nor a table of packets or flows: no line of "
            f"the first {_MOST_TITLE_LINES} has two IP addresses, or names columns for them"
        )

    def __iter__(self) -> Iterator[Row | None]:
        lines, in_footer = self._lines, False
        while (cells := self._next_cells()) is not None:
            at, width = self.layout.roles["src"][0].index, len(self.layout.names)
            usual = len(cells) == width and cells[at][:1].isdecimal() and lines.last[0] != "#"
            if usual and not in_footer:
                yield self._row(cells)
            elif self._is_header(cells):
                in_footer = False
            elif _REMARK.match(lines.last) or not "".join(cells).strip("-=_ \t\x1a"):
                pass
            elif unnamed.has_addresses(cells) or not (in_footer or _starts_footer(cells)):
                in_footer = False
                if len(cells) < width and not lines.last.endswith("\n"):
                    self._notes.warn(f"line {lines.number:,} is cut off; the rest is kept")
                else:
                    yield self._row(cells)
            else:
                in_footer = True
            if not lines.waiting:
                yield None

    def _next_cells(self) -> list[str] | None:
        """Split a line. A quoted cell may run on, but never swallows a line that is a row."""
        line = next(self._lines, None)
        if line is None:
            return None
        if '"' not in line and self._separator != " ":
            return line.rstrip("\n").split(self._separator)
        cells = split(line, self._separator)
        while cells and cells[-1].endswith("\n") and (more := next(self._lines, None)) is not None:
            below = split(more, self._separator)
            is_row = len(below) >= len(self.layout.names) and unnamed.has_addresses(below)
            if line.count("\n") >= _MOST_QUOTED_LINES or (is_row and unnamed.has_addresses(cells)):
                self._lines.put_back(more)
                break
            line += more
            cells = split(line, self._separator)
        return cells

    def _is_header(self, cells: list[str]) -> bool:
        """Joined files repeat their header, perhaps with other columns."""
        at = self.layout.roles["src"][0].index
        if len(cells) == len(self.layout.names) and not cells[at].strip("-"):
            return False
        line = self._lines.last
        names = split(_HEADER_MARK.sub("", line), self._separator)
        if [name.strip() for name in names] == list(self.layout.names):
            return True
        if (line[0] == "#" and not line.startswith("#fields")) or not unnamed.could_be_names(names):
            return False
        if not {"src", "dst"} <= set(recognised(names, {})):
            return False
        self.layout = self._layout(names, self._lines.number)
        return True

    def _row(self, cells: list[str]) -> Row:
        layout, number = self.layout, self._lines.number
        width, fault = len(layout.names), None
        if len(cells) == width and not self._blank_columns:
            return Row(number, layout, cells)
        if len(cells) > width and any(c.index == width - 1 for c in layout.roles.get("info", ())):
            cells[width - 1 :] = [self._separator.join(cells[width - 1 :])]  # unquoted free text
        if "".join(cells[width:]).strip():
            fault = (
                f"it has {len(cells)} cells for {width} columns; with tshark, "
                "add -E occurrence=f or -E quote=d"
            )
        elif len(cells) < width:
            needed = max(columns[0].index for columns in layout.roles.values())
            if self._separator == " " or (len(cells) <= needed and self._separator != "\t"):
                fault = f"it has {len(cells)} cells for {width} columns"
            cells += [""] * (width - len(cells))
        for index in self._blank_columns:
            if cells[index].strip() and fault is None:
                raise InputError(
                    f"line {number:,}: column {index + 1} was blank so far, so its meaning is "
                    f"unknown; {unnamed.ADVICE}"
                )
        return Row(number, layout, cells, fault)


def _starts_footer(cells: list[str]) -> bool:
    first = next((cell for cell in cells if cell.strip()), "")
    return squeeze(first.partition(":")[0]) in _FOOTERS
