"""Writing results: CSV tables, and figures in one style."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from whale_base.errors import InputError
from whale_base.text import as_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""Okabe and Ito's palette, which stays distinct under colour blindness."""

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 3.5,
}


def prepare_folder(folder: Path) -> None:
    """Make sure that results can be written, before the work that produces them."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / ".whalewatch"
        probe.touch()
        probe.unlink()


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows under a header of their keys."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with _writing(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """A figure of that size in inches, saved to `path` when the block ends."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        drawing = Figure((width, height), dpi=120, layout="constrained")
        yield drawing
        with _writing(path):
            drawing.savefig(path, metadata={"Software": None})


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_cell(value)
    return f"{value:.6g}" if isinstance(value, float) else value


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
