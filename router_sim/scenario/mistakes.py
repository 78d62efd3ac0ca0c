"""Wording a failed validation as one message: the place, its line, and the cause."""

import re
from collections.abc import Sequence

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from whale_base.errors import unknown

_Place = Sequence[str | int]


def explain(error: ValidationError, text: str = "") -> str:
    """Describe the first mistake. `text` is the TOML it came from, if there is any."""
    mistake = error.errors()[0]
    place = _place(mistake)
    line = _line(text, place)
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    parts = [f"line {line}" if line else "", path.lstrip("."), _cause(mistake)]
    return ": ".join(part for part in parts if part)


def _place(mistake: ErrorDetails) -> _Place:
    place = list(mistake["loc"])
    if place[:1] == ["sources"]:
        del place[2:3]  # the source's kind
    if place[:2] == ["trace", "options"]:
        del place[1]
    if mistake["type"].startswith("union_tag"):
        place.append("kind")
    return [*place, *getattr(mistake.get("ctx", {}).get("error"), "place", ())]


def _cause(mistake: ErrorDetails) -> str:
    context, given = mistake.get("ctx", {}), mistake["input"]
    choices = re.findall(r"'([^']*)'", context.get("expected", context.get("expected_tags", "")))
    match mistake["type"]:
        case "value_error":
            return str(context["error"])
        case "literal_error":
            return unknown("value", str(given), choices)
        case "union_tag_invalid":
            return unknown("kind", context["tag"], choices)
        case "union_tag_not_found":
            return "missing; choose from flow, zipf, whales, churn"
        case "missing":
            return "missing"
        case "string_pattern_mismatch":
            return f"a name has only letters, digits, spaces and _ . -, not {given!r}"
        case "tuple_type" if isinstance(given, dict):
            return f"expected a list of tables; write [[{mistake['loc'][-1]}]]"
        case "model_type" if isinstance(mistake["loc"][-1], str):
            return f"expected one table; write [{mistake['loc'][-1]}]"
        case "dict_type":
            return 'expected a table, as in { src = "Client", dst = 3 }'
        case "too_short":
            return "is empty"
    shown = "" if isinstance(given, dict | list | tuple) else f", not {given!r:.60}"
    return mistake["msg"].removeprefix("Input ").partition(", unable to parse")[0] + shown


def _line(text: str, place: _Place) -> int | None:
    """The line that sets `place`, or else the one that opens its table."""
    table: list[str | int] = []
    opened: dict[str, int] = {}
    best = None
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            brackets, name = header.groups()
            opened[name] = opened.get(name, -1) + 1
            here = table = [*name.split("."), *([opened[name]] if brackets == "[[" else [])]
        elif key := re.match(r"""\s*["']?([^\s=#"']+)["']?\s*=""", line):
            here = [*table, key[1]]
        else:
            continue
        if here[: len(place)] == list(place) and place:
            return number
        if here == list(place[: len(here)]):
            best = number
    return best
