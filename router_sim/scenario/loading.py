"""From what a user names (a scenario file, a bundled scenario, trace files) to a `Scenario`."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flow_data.traces import looks_like_trace
from router_sim.scenario.mistakes import explain
from router_sim.scenario.model import Scenario
from whale_base.errors import InputError, unknown
from whale_base.text import decode_text

MAX_BYTES = 1 << 20

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the scenarios inside the package; a clone has them beside it.
_BUNDLED = (
    _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "scenarios"
)


def bundled() -> dict[str, Path]:
    """The scenarios that ship with Whalewatch, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load(*source: str | Path) -> Scenario:
    """Read a scenario file or a bundled scenario, or make the scenario that replays a trace."""
    if not source:
        raise InputError("name a scenario or a trace")
    names = [str(name) for name in source]
    path = _locate(names[0])
    if len(names) == 1 and _is_scenario(path):
        return _read(path)
    if path != Path(names[0]):
        raise InputError(f"{names[0]} is a scenario, and must come alone, without {names[1]!r}")
    name = re.sub(r"[^\w-]+", "-", path.name.split(".")[0]).strip("-")[:64]
    return build({"name": name or "trace", "trace": {"files": names}})


def build(settings: Mapping[str, Any], text: str = "") -> Scenario:
    """Validate a scenario's settings, or raise `InputError` with the first mistake."""
    try:
        return Scenario.model_validate(settings)
    except ValidationError as error:
        raise InputError(explain(error, text)) from None


def _locate(name: str) -> Path:
    path, shipped = Path(name), bundled()
    try:
        if name == "-" or (path.exists() and not (path.is_dir() and name in shipped)):
            return path
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if name in shipped:
        return shipped[name]
    hint = f", and {unknown('bundled scenario', name, shipped)}" if name == path.stem else ""
    raise InputError(f"{name}: no such file{hint}")


def _is_scenario(path: Path) -> bool:
    return str(path) != "-" and path.is_file() and not looks_like_trace(path)


def _read(path: Path) -> Scenario:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"a scenario file may hold at most {MAX_BYTES >> 20} MiB")
        text = re.sub("\r\n?", "\n", decode_text(data))
        scenario = build(tomllib.loads(text), text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if scenario.trace is None:
        return scenario
    files = tuple(
        name if name == "-" else str(path.absolute().parent / Path(name).expanduser())
        for name in scenario.trace.files
    )
    trace = scenario.trace.model_copy(update={"files": files})
    return scenario.model_copy(update={"trace": trace})
