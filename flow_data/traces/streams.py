"""Bytes from a file or a pipe, decompressed if need be, and handed on as soon as they arrive."""

import bz2
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from flow_data.traces.octets import Bytes
from whale_base.errors import InputError

CHUNK = 1 << 21
_MOST_LAYERS = 3
_MAGIC_BYTES = 10
_PACKED_CHUNK = 1 << 18
_ZSTD_CHUNK = 1 << 11  # zstandard cannot limit its output, which may be 32,768 times its input
_MOST_WINDOW = 1 << 30


class Stream:
    """A window on some bytes. `read_into` fills part of a buffer, or gives 0 at the end."""

    def __init__(self, read_into: Callable[[memoryview], int]) -> None:
        self._read_into = read_into
        self._buffer: Bytes = np.empty(CHUNK, np.uint8)
        self._start = self._end = 0
        self.position = 0
        """How many bytes have been consumed."""

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def data(self) -> Bytes:
        """The bytes read and not yet consumed. A view, valid until the next `fill`."""
        return self._buffer[self._start : self._end]

    def fill(self) -> bool:
        """Read once more, waiting only if nothing has arrived. False at the end."""
        held = self.data
        if 2 * len(held) > len(self._buffer):
            self._buffer = np.empty(2 * len(self._buffer), np.uint8)
            self._buffer[: len(held)] = held
        elif self._start:
            self._buffer[: len(held)] = held
        count = self._read_into(self._buffer[len(held) :].data)
        self._start, self._end = 0, len(held) + count
        return count > 0

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        while len(self) < size and self.fill():
            pass
        return self.data[:size].tobytes()

    def consume(self, size: int) -> None:
        self._start += size
        self.position += size

    def take(self, most: int) -> bytes:
        """Consume up to `most` of the bytes that have arrived. Empty at the end."""
        if not len(self):
            self.fill()
        piece = self.data[:most].tobytes()
        self.consume(len(piece))
        return piece


def compression(head: bytes) -> str | None:
    """The compression that a file's first bytes announce."""
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    if head.startswith(b"\xfd7zX"):
        return "xz"
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    skippable_frame = head[1:4] == b"\x2a\x4d\x18" and head[0] >> 4 == 5
    return "zstd" if head.startswith(b"\x28\xb5\x2f\xfd") or skippable_frame else None


def decompressed(stream: Stream, warn: Callable[[str], None]) -> Stream:
    """The stream's content, with any compression undone."""
    for _ in range(_MOST_LAYERS + 1):
        kind = compression(stream.peek(_MAGIC_BYTES))
        if kind is None:
            return stream
        stream = Stream(_reader(_members(stream, kind, warn), stream))
    raise InputError(f"it is compressed more than {_MOST_LAYERS} times over")


def _reader(pieces: Iterator[bytes], packed: Stream) -> Callable[[memoryview], int]:
    """Gather pieces for as long as that needs no wait for more of `packed`."""
    held = memoryview(b"")

    def read_into(buffer: memoryview) -> int:
        nonlocal held
        filled = 0
        while filled < len(buffer) and (held or not filled or len(packed) >= _MAGIC_BYTES):
            piece: memoryview | bytes | None = held if held else next(pieces, None)
            if piece is None:
                break
            count, held = min(len(piece), len(buffer) - filled), memoryview(piece)
            buffer[filled : filled + count], held = held[:count], held[count:]
            filled += count
        return filled

    return read_into


def _members(packed: Stream, kind: str, warn: Callable[[str], None]) -> Iterator[bytes]:
    """Decompress each member in turn: `cat a.gz b.gz` is a gzip file too."""
    while compression(packed.peek(_MAGIC_BYTES)) == kind:
        if not (yield from _member(packed, kind)):
            warn(f"the {kind} data is cut off; what came before is kept")
            return
        while packed.peek(1) == b"\0":  # padding
            packed.consume(int(np.argmax(packed.data != 0)) or len(packed))
    if len(packed):
        warn(f"what follows the {kind} data, from byte {packed.position:,}, is ignored")


def _member(packed: Stream, kind: str) -> Generator[bytes, None, bool]:
    """Decompress one member in bounded pieces; return whether it was whole."""
    engine, errors = _engine(kind)
    starved = True
    while not engine.eof:
        if starved and not packed.peek(1):
            return False
        try:
            if kind == "zstd":
                given = packed.data[:_ZSTD_CHUNK].data
                piece = engine.decompress(given)
            else:
                given = packed.data[: _PACKED_CHUNK * getattr(engine, "needs_input", True)].data
                piece = engine.decompress(given, CHUNK)
                starved = getattr(engine, "needs_input", len(piece) < CHUNK)
        except errors as error:
            raise InputError(
                f"the {kind} data is damaged after byte {packed.position:,} ({error})"
            ) from None
        unread = engine.unused_data if engine.eof else getattr(engine, "unconsumed_tail", b"")
        packed.consume(len(given) - len(unread))
        yield piece
    return True


def _engine(kind: str) -> tuple[Any, type[Exception]]:
    """A decompressor, and the error it raises for damaged data."""
    if kind == "gzip":
        return zlib.decompressobj(zlib.MAX_WBITS | 16), zlib.error
    if kind == "xz":
        return lzma.LZMADecompressor(memlimit=_MOST_WINDOW), lzma.LZMAError
    if kind == "bzip2":
        return bz2.BZ2Decompressor(), OSError
    import zstandard

    engine = zstandard.ZstdDecompressor(max_window_size=_MOST_WINDOW).decompressobj()
    return engine, zstandard.ZstdError
