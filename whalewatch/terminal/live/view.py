"""What the live table shows, and the keys that change it."""

from dataclasses import dataclass, replace
from typing import Self

from flow_data.units import Unit

GROUPINGS = {
    "f": ("flows", None),
    "s": ("sources", "src"),
    "d": ("destinations", "dst"),
    "p": ("pairs", "pair"),
    "o": ("ports", "service"),
}
"""For each key, a title and a `group_by`."""
WINDOWS = (2, 10, 60, 600)
_ESCAPE, _ERASERS, _ENTERS = "\x1b", "\x7f\b", "\r\n"
_MOST_TYPED = 500


@dataclass(frozen=True)
class TableQuery:
    """The last `seconds` of traffic, ranked by `unit`."""

    seconds: float = 10
    unit: Unit = "bytes"
    group_by: str | None = None
    filter: str | None = None

    @property
    def title(self) -> str:
        """What a row is."""
        return next((t for t, by in GROUPINGS.values() if by == self.group_by), str(self.group_by))


@dataclass(frozen=True)
class View:
    """A query, and how its answer is shown. `typed` is a filter that is being entered."""

    query: TableQuery
    host_names: bool = False
    paused: bool = False
    typed: str | None = None
    closed: bool = False

    def after(self, key: str) -> Self:
        """The view once a key has been pressed."""
        if self.typed is not None:
            return self._after_typing(self.typed, key)
        query = self.query
        if key in GROUPINGS:
            return self._asking(replace(query, group_by=GROUPINGS[key][1]))
        match key:
            case "u":
                unit: Unit = "packets" if query.unit == "bytes" else "bytes"
                return self._asking(replace(query, unit=unit))
            case "w":
                seconds = next((s for s in WINDOWS if s > query.seconds), WINDOWS[0])
                return self._asking(replace(query, seconds=seconds))
            case "/":
                return replace(self, typed=query.filter or "")
            case "n":
                return replace(self, host_names=not self.host_names)
            case " ":
                return replace(self, paused=not self.paused)
            case "q":
                return replace(self, closed=True)
        return self

    def _asking(self, query: TableQuery) -> Self:
        return replace(self, query=query, paused=False, typed=None)

    def _after_typing(self, typed: str, key: str) -> Self:
        if key in _ENTERS:
            return self._asking(replace(self.query, filter=typed.strip() or None))
        if key == _ESCAPE:
            return replace(self, typed=None)
        if key in _ERASERS:
            return replace(self, typed=typed[:-1])
        return replace(self, typed=(typed + key)[:_MOST_TYPED]) if key.isprintable() else self
