"""Logs, whose lines hold a record somewhere: key=value pairs, or cells of a known shape."""

import re
from collections.abc import Iterator
from itertools import chain

from flow_data.traces.options import TraceOptions
from flow_data.traces.tables.layouts.dialects import DIALECTS, SHAPES, RecordShape
from flow_data.traces.tables.layouts.layout import Layout, names_addresses
from flow_data.traces.tables.rows import Chunk
from flow_data.traces.tables.sources.fields import Entry, Fields, Record
from flow_data.traces.tables.sources.text import Lines, split
from flow_data.traces.tally import Notes

_LONGEST = 1 << 13
_PAIR = re.compile(
    r"""(?<![\w.-])([A-Za-z_][\w.-]*+)=(?:"([^"]*)"|([^\s,;|"]*(?: \d\d:\d\d\S*)?))"""
)
_LOGGED = re.compile(
    r"(?:<\d+>(?:1 )?)?\[?(\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[+-][\d:]+)?|\w{3} +\d\d? [\d:]{8}"
    r"|\d{10}\.\d+)"
)
_PREAMBLES = [re.compile(dialect.preamble) for dialect in DIALECTS.values() if dialect.preamble]


def find_shape(line: str) -> tuple[RecordShape | None, str]:
    """The known shape of record that a line holds, and that record."""
    line = line.strip()[:_LONGEST]
    for shape in SHAPES:
        if match := shape.pattern.search(line):
            return shape, match[0]
    return None, ""


def record_in(line: str) -> Record | None:
    """A line's fields. A key that comes again is the reply's, as conntrack writes them."""
    line = line[:_LONGEST]
    shape, text = find_shape(line) if line.count("=") < max(3, line.count(",") / 2) else (None, "")
    if shape is not None:
        separator = shape.separator_in(text)
        cells = split(text, separator) if '"' in text else text.split(separator)
        return dict(zip(shape.names, cells, strict=False))
    if line.count("=") < 2:
        return None
    record: Record = {}
    for key, quoted, plain in _PAIR.findall(line):
        record["reply_" + key if key in record else key] = quoted or plain
    if logged := _LOGGED.match(line):
        record["logged"] = logged[1]
    for match in filter(None, (preamble.search(line, 0, 120) for preamble in _PREAMBLES)):
        record |= {name: text for name, text in match.groupdict().items() if text}
    return record


def read_log(lines: Lines, options: TraceOptions, notes: Notes) -> tuple[Layout, Iterator[Chunk]]:
    def blocks() -> Iterator[list[Entry]]:
        while block := lines.block():
            texts = block.removesuffix("\n").split("\n")
            entries: list[Entry] = []
            for number, text in enumerate(texts, lines.number + 1):
                if (record := record_in(text)) and names_addresses(record, options):
                    entries.append((number, record))
                elif text.strip() and text[0] != "#":
                    notes.skip("other_event")
            lines.number += len(texts)
            yield entries

    fields, rest = Fields(options), blocks()
    layout, head = fields.open(rest, events=True)
    return layout, map(fields.gathered, chain([head], rest))
