"""What a file's JSON records look like, learnt from some so that Arrow can parse the rest."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import json

from flow_data.traces.tables.sources.fields import Record
from whale_base.arrays import Ints

_MOST_FIELDS = 400


class RecordModel:
    """Arrow is given a schema, since inferring one takes memory without bound on odd input."""

    def __init__(self) -> None:
        self._schema: Any = None
        self._examples: dict[object, dict[str, Any]] = {}
        self._noted = 0
        self._opening = ""
        """What each record starts with: a new line, its indentation and a brace."""

    def note(self, value: dict[str, Any], record: Record, before: str) -> None:
        """A record that wraps no others: as decoded, as flattened, and the text before it."""
        self._noted += 1
        if len(self._examples) < _MOST_FIELDS:
            self._examples[*record, *map(type, record.values())] = value
        _, new_line, indentation = before.rpartition("\n")
        self._opening = f"\n{indentation}{{" if new_line and not indentation.strip() else ""

    def settle(self, records: int) -> None:
        """Learn from those noted, if they are most of the `records` that were just decoded."""
        examples, noted = list(self._examples.values()), self._noted
        self._examples, self._noted = {}, 0
        if 2 * noted <= records or _count_fields(examples) > _MOST_FIELDS:
            return
        with suppress(pa.ArrowException, OverflowError, UnicodeError):
            before, self._schema = self._schema, pa.schema(list(pa.infer_type(examples)))
            if before is not None and len(before) < _MOST_FIELDS:
                self._schema = pa.unify_schemas(
                    [before, self._schema], promote_options="permissive"
                )

    def end_of_records(self, text: str) -> int:
        """Where the records that are surely whole end."""
        if self._schema is None or not self._opening:
            return 0
        last = text.rfind(self._opening)
        one_line = text.endswith(("}\n", "},\n")) and last == text.rfind("\n", 0, -1)
        return len(text) if one_line else last + 1

    def parse(self, text: str) -> tuple[Any, Ints, int] | None:
        """Whole records as a table, the line of each from 0, and the number of lines."""
        data, opening = text.encode(), self._opening.encode()
        if data.endswith(b",\n") or b"}," + opening in data[: 1 << 16]:  # they are in an array
            data = data.replace(b"}," + opening, b"}" + opening).removesuffix(b",\n")
        octets = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero(octets[:-1] == ord("\n"))
        braces = octets[np.minimum(breaks + len(opening) - 1, len(octets) - 1)] == ord("{")
        places = np.append(0, 1 + np.flatnonzero(braces))
        parsing = json.ParseOptions(
            explicit_schema=self._schema,
            newlines_in_values=len(places) <= len(breaks),
            unexpected_field_behavior="error",
        )
        try:
            table = json.read_json(
                pa.py_buffer(data), json.ReadOptions(block_size=1 << 19), parsing
            )
        except pa.ArrowException:
            return None
        return (table, places, len(breaks) + 1) if len(table) == len(places) else None


def _count_fields(records: list[dict[str, Any]]) -> int:
    """The distinct names at any depth, counted only as far as the limit."""
    names: set[tuple[str, ...]] = set()
    waiting: list[tuple[tuple[str, ...], Any]] = [((), records)]
    while waiting and len(names) <= _MOST_FIELDS:
        path, value = waiting.pop()
        items = value.items() if isinstance(value, dict) else (("", item) for item in value)
        for name, inner in items:
            names.add((*path, name))
            if isinstance(inner, dict | list):
                waiting.append(((*path, name), inner))
    return len(names)
