"""Text to and from people's programs: the files they save, and the cells they open."""

import json

from whale_base.errors import InputError


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 that starts with a byte-order mark or an ASCII character."""
    encoding = json.detect_encoding(data)  # looks only at the mark and at where the zeros fall
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line}: byte 0x{error.object[error.start]:02x} is not "
            f"{error.encoding.upper()} text; save the file as UTF-8"
        ) from None


def as_cell(text: str) -> str:
    """The text for a CSV cell, marked with ' where a spreadsheet would run it as a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text
