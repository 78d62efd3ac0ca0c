"""A stamp that changes with a module's source, or with that of anything it imports from here."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGES = (
    "whale_base", "flow_data", "counter_hw", "router_sim", "link_probe", "estimator_service",
    "whalewatch",
)  # fmt: skip

# Parsing would take fifty times as long. The linter allows only absolute imports, one to a line.
_IMPORT = re.compile(
    rf"\n *(?:from|import) ((?:{'|'.join(PACKAGES)})[\w.]*)(?: import (\([^)]*|.*))?"
)


@cache
def source_of(module: str) -> Path | None:
    """The file of one of the project's modules. None for any other name."""
    if module.partition(".")[0] not in PACKAGES:
        return None
    path = Path(__file__).parents[1].joinpath(*module.split("."))
    return next((p for p in (path.with_suffix(".py"), path / "__init__.py") if p.is_file()), None)


@cache
def stamp(module: str) -> str:
    """A digest of the sources that a module can depend on. Their place and age do not count."""
    digests = (_read(name)[0] for name in sorted(dependencies(module)))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def dependencies(module: str) -> set[str]:
    """The module, and those of the project that it imports, directly or not."""
    found, waiting = set(), {module}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= _read(name)[1] - found
    return found


@cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """The digest of a module's source, and the modules that it names in its imports."""
    path = source_of(module)
    source = path.read_bytes() if path else b""
    imported = set()
    for origin, names in _IMPORT.findall("\n" + source.decode(errors="replace")):
        found = source_of(origin)
        if names and found and found.name == "__init__.py":  # each name may be a module
            members = (f"{origin}.{name}" for name in re.findall(r"\w+", names))
            imported |= {member if source_of(member) else origin for member in members}
        else:
            imported.add(origin)
    return hashlib.sha256(source).digest(), imported
