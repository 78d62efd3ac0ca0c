"""JSON records: one a line, in an array, or wrapped in other objects.

The first are decoded one by one. If they are plain records, Arrow reads on with their schema,
and any block that does not fit it is decoded one by one again.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from flow_data.traces.options import TraceOptions
from flow_data.traces.tables.layouts.layout import Layout
from flow_data.traces.tables.rows import Chunk
from flow_data.traces.tables.sources.fields import Entry, Fields, flattened
from flow_data.traces.tables.sources.text import LONGEST_LINE
from flow_data.traces.tables.sources.wrappers import flat, unwrapped
from flow_data.traces.tally import Notes
from whale_base.errors import InputError

_DECODER = json.JSONDecoder(strict=False)
_BETWEEN = re.compile(r"(?:[\s,\[\]}]+|```)*")
_NAME = re.compile(r'"(?:[^"\\]|\\.)*"\s*:\s*')
_WRAPPER = re.compile(r'\{\s*"[^"]*"\s*:\s*\[\s*\{')
_LEAST_BLOCK = 1 << 14
_MOST_TYPED_FIELDS = 400


def read_objects(
    text: Iterator[str], options: TraceOptions, notes: Notes
) -> tuple[Layout, Iterator[Chunk]]:
    objects = _Objects(text, options, notes)
    layout, head = objects.fields.open(objects.blocks(), events=False)
    return layout, objects.chunks(head)


class _Objects:
    def __init__(self, text: Iterator[str], options: TraceOptions, notes: Notes) -> None:
        self._text, self._options, self._notes = text, options, notes
        self.fields = Fields(options)
        self._held, self._line = "", 1
        self._entered = False
        """Whether a wrapper has been entered, since it was not all there to be decoded."""
        self._schema: Any = None

    def blocks(self) -> Iterator[list[Entry]]:
        for piece in self._text:
            self._held += piece
            yield self._decoded()
        yield self._decoded(ended=True)

    def chunks(self, head: list[Entry]) -> Iterator[Chunk]:
        yield self.fields.gathered(head)
        for piece in self._text:
            self._held += piece
            if len(piece) >= _LEAST_BLOCK and (chunk := self._by_columns()):
                yield chunk
            elif entries := self._decoded():
                yield self.fields.gathered(entries)
        if entries := self._decoded(ended=True):
            yield self.fields.gathered(entries)

    def _by_columns(self) -> Chunk | None:
        """The held records that start a line. The last is left if it may not be whole."""
        held = self._held
        whole = held.endswith(("}\n", "},\n")) and held.rfind("\n{") == held.rfind("\n", 0, -1)
        start, end = _skip(_BETWEEN, held, 0), len(held) if whole else held.rfind("\n{") + 1
        if self._schema is None or self._entered or end <= start:
            return None
        data = held[start:end].encode()
        data = (
            data.replace(b"},\n{", b"} \n{").removesuffix(b",\n")
            if b",\n" in data[:_LEAST_BLOCK]
            else data
        )
        octets = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero(octets[:-1] == ord("\n"))
        places = np.append(0, 1 + np.flatnonzero(octets[breaks + 1] == ord("{")))
        try:
            table = pyarrow.json.read_json(
                pa.py_buffer(data),
                pyarrow.json.ReadOptions(block_size=1 << 19),
                pyarrow.json.ParseOptions(
                    explicit_schema=self._schema,
                    newlines_in_values=len(places) <= len(breaks),
                    unexpected_field_behavior="error",
                ),
            )
        except pa.ArrowException:
            return None
        if len(table) != len(places):
            return None
        first = self._line + held.count("\n", 0, start)
        self._held, self._line = held[end:], first + len(breaks) + 1
        return self.fields.chunk(flattened(table), first + places)

    def _decoded(self, ended: bool = False) -> list[Entry]:
        """Take the whole records out of what is held."""
        held, at, entries, plain = self._held, 0, list[Entry](), []
        while (start := _skip(_BETWEEN, held, at)) < len(held):
            member = _skip(_NAME, held, start) if self._entered else start
            self._line += held.count("\n", at, member)
            at = member
            if member > start and held[member : member + 1] in ("[", "{"):
                at += held[member] == "{"  # a part of the wrapper, which may hold more records
                continue
            value, end = _next_value(held, at)
            if end is None or (end == len(held) and not (ended or isinstance(value, dict))):
                if not self._enter(held, at, ended):
                    self._line -= held.count("\n", start, member)
                    at = start
                    break
                end = at + 1
            elif isinstance(value, _Fault):
                entries.append((self._line, f"it is not JSON ({value})"))
            elif isinstance(value, dict) or self._entered:
                records = unwrapped(value, self._options)
                if records is None and isinstance(value, dict):
                    plain.append(value)
                    records = [flat(value)]
                entries += [(self._line, record) for record in records or ()]
            else:
                entries.append((self._line, "it is not a JSON object"))
            self._line += held.count("\n", at, end)
            at = end
        self._held = held[at:]
        if len(self._held) > LONGEST_LINE:
            raise InputError(f"line {self._line:,}: a record has over {LONGEST_LINE:,} characters")
        if ended and self._held.strip(" \t\n,[]}\x1a"):
            self._held = ""
            self._notes.warn(f"the record at line {self._line:,} is cut off; the rest is kept")
        if len(held) >= _LEAST_BLOCK:
            self._learn_schema(plain, len(entries))
        return entries

    def _enter(self, held: str, at: int, ended: bool) -> bool:
        """Whether to step into an unfinished object, and read the records in it as they come."""
        long = len(held) - at > LONGEST_LINE
        opening = not self._entered and self._line < 10 and _WRAPPER.match(held, at)
        cut_off = ended and re.search(r"\[\s*\{", held[at:]) and (self._entered or self._line < 10)
        if not (held[at : at + 1] == "{" and (long or opening or cut_off)):
            return False
        if cut_off:
            self._notes.warn("its JSON is cut off; the whole records in it are kept")
        self._entered = True
        return True

    def _learn_schema(self, plain: list[dict[str, Any]], entries: int) -> None:
        if 2 * len(plain) <= entries or _count_fields(plain) > _MOST_TYPED_FIELDS:
            self._schema = None
            return
        with suppress(pa.ArrowException, OverflowError, UnicodeError):
            before, self._schema = self._schema, pa.schema(list(pa.infer_type(plain)))
            if before is not None and len(before) < _MOST_TYPED_FIELDS:
                self._schema = pa.unify_schemas(
                    [before, self._schema], promote_options="permissive"
                )


def _count_fields(records: list[dict[str, Any]]) -> int:
    """The distinct names at any depth, counted only as far as the limit."""
    names: set[tuple[str, ...]] = set()
    waiting: list[tuple[tuple[str, ...], Any]] = [((), records)]
    while waiting and len(names) <= _MOST_TYPED_FIELDS:
        path, value = waiting.pop()
        items = value.items() if isinstance(value, dict) else (("", item) for item in value)
        for name, inner in items:
            names.add((*path, name))
            if isinstance(inner, dict | list):
                waiting.append(((*path, name), inner))
    return len(names)


class _Fault(str):
    """Why some text is not JSON."""


def _skip(pattern: re.Pattern[str], text: str, at: int) -> int:
    match = pattern.match(text, at)
    return match.end() if match else at


def _next_value(text: str, start: int) -> tuple[Any, int | None]:
    """The value or `_Fault` at `start`, and where it ends: None if it has not all arrived."""
    try:
        return _DECODER.raw_decode(text, start)
    except (ValueError, RecursionError) as error:
        cause, place = getattr(error, "msg", "too long or too deep"), getattr(error, "pos", start)
        following = text.find("\n{", start)
        if following >= 0 and text.find("\n", place) >= 0:
            return _Fault(cause), following
        return None, None
