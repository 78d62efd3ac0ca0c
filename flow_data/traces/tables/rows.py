"""What the readers of delimited text and of JSON have in common."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from flow_data.traces.tables.columns import Layout


class Row(NamedTuple):
    """A cell for each name of `layout`, or else the `fault` that kept the line from being split."""

    line: int
    layout: Layout
    cells: Sequence[str]
    fault: str | None = None


class Rows(Protocol):
    """A table whose first layout is known."""

    layout: Layout

    def __iter__(self) -> Iterator[Row | None]:
        """The rows, with None wherever the next one may have to be waited for."""
