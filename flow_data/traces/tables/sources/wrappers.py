"""Finding the records in a JSON object that only wraps them, as clouds and search engines do."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from flow_data.traces.options import TraceOptions
from flow_data.traces.tables.layouts.layout import names_addresses
from flow_data.traces.tables.sources.fields import Record
from flow_data.traces.tables.sources.logs import record_in

_DEEPEST = 12
_SHORTEST_RECORD = 20


def flat(value: dict[str, Any], prefix: str = "") -> Record:
    """An object's fields, with lists of text joined by commas."""
    record: Record = {}
    for name, inner in value.items():
        if type(inner) is dict:
            if prefix.count(".") < _DEEPEST:
                record |= flat(inner, f"{prefix}{name}.")
        elif type(inner) is list:
            record[prefix + name] = ",".join(item for item in inner if isinstance(item, str))
        else:
            record[prefix + name] = inner
    return record


def unwrapped(value: Any, options: TraceOptions, depth: int = 0) -> list[Record] | None:
    """The records inside `value`, each with the plain fields around it as `outer.NAME`.

    None if it wraps nothing, and so is at best a record itself.
    """
    if isinstance(value, str):
        return _in_text(value, options, depth)
    if not isinstance(value, dict) or depth > _DEEPEST or names_addresses(flat(value), options):
        return None
    records: list[Record] = []
    for inner in _contents(value, depth):
        found = unwrapped(inner, options, depth + 1)
        records += [flat(inner)] if found is None and isinstance(inner, dict) else found or ()
    around = {
        f"outer.{name}": inner
        for name, inner in value.items()
        if not isinstance(inner, dict | list) and len(str(inner)) < 2 * _SHORTEST_RECORD
    }
    return [around | record for record in records] or None


def _contents(value: dict[str, Any], depth: int) -> Iterator[Any]:
    """The items of an object's lists, and its texts, at any depth."""
    for inner in value.values():
        if isinstance(inner, dict) and depth < _DEEPEST:
            yield from _contents(inner, depth + 1)
        elif isinstance(inner, list):
            for item in inner:
                yield from item if isinstance(item, list) else [item]
        elif isinstance(inner, str):
            yield inner


def _in_text(text: str, options: TraceOptions, depth: int) -> list[Record] | None:
    if len(text) < _SHORTEST_RECORD:
        return None
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            value = json.loads(text)
            return unwrapped(value, options, depth + 1) or [flat(value)]
    record = record_in(text)
    return [record] if record and names_addresses(record, options) else None
