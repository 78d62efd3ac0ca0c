"""Records that name their own fields, as JSON and logs do, gathered into columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from flow_data.traces.options import TraceOptions
from flow_data.traces.tables.cells.columns import Cells
from flow_data.traces.tables.layouts.layout import Layout, layout_of, recognised
from flow_data.traces.tables.layouts.names import endings, guess_roles, squeeze
from flow_data.traces.tables.rows import Chunk
from whale_base.arrays import Ints
from whale_base.errors import InputError

Record = dict[str, Any]
"""Text and numbers by name; a nested field is named `outer.inner`."""
Entry = tuple[int, Record | str]
"""A line, and its record or the fault that it has."""
_MOST_FIELDS = 1000
_MOST_PASSED = 1000


class Fields:
    """A record leaves out what is unset, so the layout is that of all the fields seen so far."""

    def __init__(self, options: TraceOptions) -> None:
        self._options = options
        self._names: dict[str, None] = {}
        self._layout: Layout | None = None

    def open(self, blocks: Iterator[list[Entry]], *, events: bool) -> tuple[Layout, list[Entry]]:
        """Read until the fields make a layout, and return it with what was read."""
        head: list[Entry] = []
        refusal = "it holds no whole record"
        for entries in blocks:
            head += entries
            self._learn(_names_in(entries))
            line, first = next((e for e in head if isinstance(e[1], dict) and e[1]), (0, None))
            if first is not None:
                try:
                    self._layout = layout_of(self._expected(), self._options, events=events)
                    return self._layout, head
                except InputError as error:
                    refusal = f"line {line:,}: {error}"
            elif head and isinstance(head[0][1], str):
                refusal = f"line {head[0][0]:,}: {head[0][1]}"
            if len(head) > _MOST_PASSED:
                break
        raise InputError(refusal)

    def gathered(self, entries: list[Entry]) -> Chunk:
        records = [record for _, record in entries if isinstance(record, dict)]
        lines = np.array([line for line, record in entries if isinstance(record, dict)], np.int64)
        faults = [(line, fault) for line, fault in entries if isinstance(fault, str)]
        return self._chunk(_names_in(entries), lambda name: _column(records, name), lines, faults)

    def chunk(self, columns: Mapping[str, Cells], lines: Ints) -> Chunk:
        blank = pa.nulls(len(lines), pa.string())
        return self._chunk(columns, lambda name: columns.get(name, blank), lines, [])

    def _chunk(
        self,
        names: Iterable[str],
        column: Callable[[str], Cells],
        lines: Ints,
        faults: list[tuple[int, str]],
    ) -> Chunk:
        if self._learn(names) or self._layout is None:
            self._layout = recognised(self._expected(), self._options)
        spelt = [*self._names, *self._layout.names[len(self._names) :]]
        return Chunk(
            self._layout, lines, {at: column(spelt[at]) for at in self._layout.used}, faults
        )

    def _learn(self, names: Iterable[str]) -> bool:
        """Returns whether any was new. Past the limit, only a name with a role is taken."""
        known = len(self._names)
        for name in names:
            room = _MOST_FIELDS - len(self._names)
            if name not in self._names and (
                room > 0 or (room > -_MOST_FIELDS and guess_roles([name]))
            ):
                self._names[name] = None
        return len(self._names) > known

    def _expected(self) -> list[str]:
        names = list(self._names)
        seen = set(chain.from_iterable(map(endings, names)))
        promised = recognised(names, self._options).dialect.still_to_come
        return names + [name for name in promised if squeeze(name) not in seen]


def _names_in(entries: list[Entry]) -> Iterable[str]:
    return dict.fromkeys(chain.from_iterable(r for _, r in entries if isinstance(r, dict)))


def _column(records: list[Record], name: str) -> Cells:
    cells = [record.get(name) for record in records]
    texts = [cell if cell is None or type(cell) is str else str(cell) for cell in cells]
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:  # JSON can spell half of a surrogate pair
        return pa.array([t and t.encode(errors="replace").decode() for t in texts], pa.string())


def flattened(table: Any) -> dict[str, Cells]:
    """An Arrow table's columns, with nested fields named as in a `Record`."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return {n: c.combine_chunks() for n, c in zip(table.column_names, table.columns, strict=True)}
