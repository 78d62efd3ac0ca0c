"""A chunk of a table's rows, and the account of those that give no record."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flow_data.traces.tables.cells.columns import AMBIGUOUS, BAD, Cells, Parse, as_text
from flow_data.traces.tables.layouts.layout import Layout
from flow_data.traces.tables.layouts.names import Column
from flow_data.traces.tally import Notes
from whale_base.arrays import Ints, Mask
from whale_base.errors import InputError

MALFORMED = "rows skipped as malformed"


@dataclass(frozen=True, eq=False)
class Chunk:
    """What every source gives: some rows, by columns."""

    layout: Layout
    lines: Ints
    """The line on which each row starts."""
    cells: Mapping[int, Cells]
    """The cells of each column that the layout uses, by its index."""
    faults: Sequence[tuple[int, str]] = ()
    """Further lines that could not be split into cells, each with the cause."""


class Doubts:
    """Counts the rows that show each kind of fault. The first is told at once, the sum later."""

    def __init__(self, notes: Notes, noun: str) -> None:
        self.notes, self.noun = notes, noun
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def add(self, kind: str, rows: int, line: int, detail: str = "") -> None:
        self.counts[kind] += rows
        if kind not in self.examples:
            self.examples[kind] = f"{self.noun} {line:,}{': ' * bool(detail)}{detail}"
            self.notes.warn(self._sentence(kind, ""))

    def close(self) -> None:
        for kind, rows in self.counts.items():
            self.notes.warn(self._sentence(kind, f": {rows:,}"), self._sentence(kind, ""))

    def _sentence(self, kind: str, number: str) -> str:
        return f"{kind}{number} (first at {self.examples[kind]})"


class Rows:
    """A chunk that is being read. Each step takes the rows that it cannot use out of `live`."""

    def __init__(self, chunk: Chunk, doubts: Doubts) -> None:
        self.layout, self.lines = chunk.layout, chunk.lines
        self.live: Mask = np.ones(len(self.lines), bool)
        self._cells, self._doubts, self._faults = chunk.cells, doubts, list(chunk.faults)
        self._malformed = len(chunk.faults)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, column: Column) -> Cells:
        return self._cells[column.index]

    def text(self, column: Column, row: int) -> str:
        return str(as_text(self[column][row : row + 1])[0].as_py())

    def place(self, row: int) -> str:
        return f"{self._doubts.noun} {self.lines[row]:,}"

    def skip(self, rows: Mask, reason: str) -> None:
        self._doubts.notes.skip(reason, int(np.count_nonzero(rows & self.live)))
        self.live &= ~rows

    def reject(self, rows: Mask, cause: str | Callable[[int], str]) -> None:
        """Skip rows as malformed. `cause` may work the words out from the first of them."""
        if len(found := np.flatnonzero(rows & self.live)):
            row = int(found[0])
            self._faults.append((int(self.lines[row]), cause(row) if callable(cause) else cause))
            self._malformed += len(found)
            self.live[found] = False

    def reject_bad(self, numbers: Ints, column: Column, parse: Parse, among: Mask) -> None:
        """Reject the rows whose cell `parse` refused, and stop at one with two readings."""

        def cause(row: int) -> str:
            try:
                parse(self.text(column, row))
            except ValueError as error:
                return str(error)
            return f"{self.text(column, row)[:60]!r} cannot be read"

        if numbers.min(initial=0) <= BAD:
            for row in np.flatnonzero((numbers == AMBIGUOUS) & among & self.live)[:1].tolist():
                raise InputError(f"{self.place(row)}: {cause(row)}")
            self.reject((numbers == BAD) & among, cause)

    def doubt(self, rows: Mask, kind: str, column: Column | None = None) -> None:
        """Warn of rows that still count, with the first one's cell as an example."""
        if len(found := np.flatnonzero(rows & self.live)):
            text = self.text(column, int(found[0])).strip()[:60] if column else ""
            self._doubts.add(kind, len(found), int(self.lines[found[0]]), text and repr(text))

    def close(self) -> None:
        if self._malformed:
            self._doubts.notes.skip("malformed", self._malformed)
            self._doubts.add(MALFORMED, self._malformed, *min(self._faults))
