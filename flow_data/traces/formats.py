"""Telling a file's format from its content."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from flow_data.traces.batch import Batch
from flow_data.traces.options import TraceOptions
from flow_data.traces.pcap import is_pcap, read_pcap
from flow_data.traces.pcapng import is_pcapng, read_pcapng
from flow_data.traces.streams import Stream, compression, decompressed
from flow_data.traces.tables.times import Calendar
from flow_data.traces.tally import Notes
from whale_base.errors import InputError

_HEAD = 1 << 16
_CONVERT = "convert it with `editcap IN OUT.pcapng`"
_UNPACK = "unpack it first, or save the sheet as CSV"
# Formats that people will try: where the signature is, the signature, and what to say.
_FOREIGN = (
    (0, b"\x0c\xa5", "nfdump's binary format; export it with `nfdump -r FILE -o csv`"),
    (0, b"\x83\x10\x00\x20", "Argus's binary format; export it with `ra -r FILE -n -c ,`"),
    (0, b"PK\x03\x04", f"a zip archive or a spreadsheet; {_UNPACK}"),
    (0, b"\xd0\xcf\x11\xe0", "a spreadsheet; save the sheet as CSV"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive; unpack it first"),
    (257, b"ustar", "a tar archive; unpack it first"),
    (0, b"\x04\x22\x4d\x18", "compressed with LZ4; pipe it in through `lz4 -dc`"),
    (0, b"PAR1", "a Parquet file; export it as CSV"),
    (0, b"snoop\0", f"a snoop capture; {_CONVERT}"),
    (0, b"GMBU", f"a Network Monitor capture; {_CONVERT}"),
    (0, b"version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"),
)
_SCENARIO = re.compile(rb"^(\[\[sources\]\]|\[trace\]|sources *= *\[)", re.MULTILINE)


class EmptyFileError(InputError):
    """A file with no bytes, such as the newest of a rotation."""


class Content(Protocol):
    """A file whose format is known. One of its methods may be called, once."""

    @property
    def in_order(self) -> bool:
        """Whether the order of the rows can be trusted over their times."""

    @property
    def flow_records(self) -> bool:
        """Whether a row may stand for several packets."""

    @property
    def has_bytes(self) -> bool: ...

    def batches(self, calendar: Calendar | None) -> Iterator[Batch]: ...

    def time_texts(self) -> Iterator[str]: ...


@dataclass(frozen=True)
class _Capture:
    packets: Iterator[Batch]
    in_order: bool = True
    flow_records: bool = False
    has_bytes: bool = True

    def batches(self, calendar: Calendar | None) -> Iterator[Batch]:
        return self.packets

    def time_texts(self) -> Iterator[str]:
        return iter(())


def recognise(stream: Stream, options: TraceOptions, notes: Notes) -> Content:
    """Read just enough to know the format and to check its header."""
    stream = decompressed(stream, notes.warn)
    head = stream.peek(4)
    if not head:
        raise EmptyFileError("it is empty, or cut off before any content")
    if is_pcap(head):
        return _Capture(read_pcap(stream, notes))
    if is_pcapng(head):
        return _Capture(read_pcapng(stream, notes))
    if foreign := _foreign(stream.data[:512].tobytes()):
        raise InputError(f"it is {foreign}")
    if _SCENARIO.search(stream.data[:_HEAD].tobytes()):
        raise InputError(
            "it is a scenario, not a trace; `run`, `router`, `compare` and `size` take one, "
            "as a plain file and on its own"
        )
    from flow_data.traces.tables.table import Table

    return Table(stream, options.columns, notes)


def looks_like_trace(path: str | Path) -> bool:
    """Whether a regular file is for `open_trace`, and not a scenario: anything but TOML."""
    try:
        with Path(path).open("rb") as file:
            head = file.read(_HEAD)
    except OSError:
        return False
    if not head or is_pcap(head) or is_pcapng(head) or compression(head) or _foreign(head):
        return True
    from flow_data.traces.tables.text import could_be_toml

    return not could_be_toml(head)


def _foreign(head: bytes) -> str | None:
    return next((what for at, mark, what in _FOREIGN if head.startswith(mark, at)), None)
