"""JSON records: one a line as Zeek writes them, or in an array as nfdump does."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

from flow_data.traces.tables.columns import Layout, layout_of, recognised
from flow_data.traces.tables.rows import Row
from flow_data.traces.tables.text import LONGEST_LINE
from flow_data.traces.tally import Notes
from whale_base.errors import InputError

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_BETWEEN = re.compile(r"(?:[\s,\[\]]+|```)*")
_MOST_PASSED = 200


class Objects:
    """Each record has its own fields, since unset ones are left out."""

    def __init__(self, text: Iterator[str], given: Mapping[str, str], notes: Notes) -> None:
        self._given, self._notes = given, notes
        self._layout_of = lru_cache(256)(self._new_layout)
        records, head, refusal = self._decode(text), [], None
        for line, record in records:
            head.append((line, record))
            if isinstance(record, dict):
                try:
                    self.layout = layout_of(list(record), given)
                    self._records = chain(head, records)
                    return
                except InputError as error:
                    refusal = refusal or f"line {line:,}: {error}"
            if len(head) > _MOST_PASSED:
                break
        raise InputError(refusal or "it starts like JSON, but holds no whole record in Unicode")

    def __iter__(self) -> Iterator[Row | None]:
        for line, record in self._records:
            if record is None:
                yield None
            elif isinstance(record, str):
                yield Row(line, self.layout, (), record)
            else:
                layout = self._layout_of(tuple(record))
                cells = [record.get(name, "") for name in layout.names]
                yield Row(line, layout, cells)

    def _new_layout(self, names: tuple[str, ...]) -> Layout:
        """A record's own fields, and blanks for the roles that only the first record has."""
        own = recognised(names, self._given)
        if self.layout.flow_records and {"packets", "reverse_packets"} <= set(self.layout.roles):
            own.pop("packets", None)  # a lone count may be that of the reverse direction
        absent = [c.name for role, cs in self.layout.roles.items() if role not in own for c in cs]
        names += tuple(name for name in absent if name not in names)
        return Layout(names, recognised(names, self._given))

    def _decode(self, text: Iterator[str]) -> Iterator[tuple[int, dict[str, str] | str | None]]:
        """Each record or fault with its line, and None before any wait for more text."""
        held, line = "", 1
        for piece in text:
            held, at = held + piece, 0
            while (start := _skip_between(held, at)) < len(held):
                line += held.count("\n", at, start)
                record, at = _next_record(held, start)
                if record is None:
                    break
                yield line, record
                line += held.count("\n", start, at)
            held = held[at:]
            if len(held) > LONGEST_LINE:
                raise InputError(f"line {line:,}: a record has over {LONGEST_LINE:,} characters")
            yield line, None
        if held.strip(" \t\n,[]\x1a"):
            self._notes.warn(
                f"the record at line {line:,} is cut off or is not JSON; the rest is kept"
            )


def _skip_between(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


def _next_record(text: str, start: int) -> tuple[dict[str, str] | str | None, int]:
    """The record or fault at `start`, and where it ends. None if it has not all arrived."""
    try:
        record, end = _DECODER.raw_decode(text, start)
    except (json.JSONDecodeError, RecursionError) as error:
        following = text.find("\n{", start)
        if following < 0:
            return None, start
        return f"it is not JSON ({getattr(error, 'msg', 'nested too deeply')})", following
    return (_flat(record) if isinstance(record, dict) else "it is not a JSON object"), end


def _flat(record: dict[str, Any]) -> dict[str, str]:
    """The fields that hold text or a number; those one level down are named `outer.inner`."""
    flat = {name: value for name, value in record.items() if isinstance(value, str)}
    for outer, inner in record.items():
        if isinstance(inner, dict):
            flat |= {f"{outer}.{name}": v for name, v in inner.items() if isinstance(v, str)}
    return flat
