"""Who takes part in a comparison, and on what terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

from whale_base.errors import InputError, unknown
from whalewatch.cli.amounts import parse_bytes
from whalewatch.evaluation.compare.ours import OURS
from whalewatch.evaluation.rivals import RIVALS

METHODS = (*OURS, *RIVALS)

MIN_BUDGET, MAX_BUDGET = 64, 1 << 20
MAX_BUDGETS = 32
MAX_EXPORT = 1000


@dataclass(frozen=True)
class Plan:
    """The methods, budgets in bytes and seeds to try; bits in a counter; flows scored.

    Every meter may export `export` bytes a packet, and as many more as its budget of SRAM.
    """

    methods: tuple[str, ...]
    budgets: tuple[int, ...]
    seeds: tuple[int, ...]
    width: int = 32
    top: int = 100
    export: float | None = None


def parse_budgets(text: str) -> tuple[int, ...]:
    """The distinct budgets in a list such as "1K,4K", rising."""
    budgets = {parse_bytes("--budgets", item, MIN_BUDGET, MAX_BUDGET) for item in text.split(",")}
    if len(budgets) > MAX_BUDGETS:
        raise InputError(f"--budgets takes at most {MAX_BUDGETS} sizes, not {len(budgets)}")
    return tuple(sorted(budgets))


def checked_export(export: float | None) -> float | None:
    """The bytes a packet that a user gave, if any."""
    if export is not None and not 0 <= export <= MAX_EXPORT:
        raise InputError(
            f"--export must be from 0 to {MAX_EXPORT:,} bytes a packet, not {export:g}"
        )
    return export


def parse_methods(text: str | None) -> tuple[str, ...]:
    """The methods in a list such as "bayes,count-min", in the usual order; by default, all."""
    names = METHODS if text is None else [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise InputError(unknown("method", name, METHODS))
    return tuple(name for name in METHODS if name in names)


def not_installed(methods: Sequence[str]) -> dict[str, str]:
    """The methods that cannot run here, with the package that each lacks."""
    packages = {name: RIVALS[name].package for name in methods if name in RIVALS}
    return {name: needed for name, needed in packages.items() if needed and not find_spec(needed)}
