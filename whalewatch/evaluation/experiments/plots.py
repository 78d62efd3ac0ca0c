"""The experiments' figures, drawn from their summary rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.ticker import LogLocator

from whalewatch.evaluation.experiments import trials
from whalewatch.evaluation.experiments.summary import Row
from whalewatch.evaluation.figures import COLOURS, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    trials.PMLE: {"color": COLOURS[0], "marker": "o"},
    trials.ALGORITHM_1: {"color": COLOURS[5], "marker": "s", "linestyle": "--"},
    trials.SCATTER: {"color": COLOURS[2], "marker": "^"},
    trials.LP: {"color": COLOURS[1], "marker": "D"},
    trials.SSMP: {"color": COLOURS[3], "marker": "v"},
    trials.EXACT: {"color": COLOURS[6], "linestyle": ":"},
}
_MEASURES = {"error": "relative ℓ1 error", "recovery": "exact support recovery"}
_COMPARISONS = {
    trials.SAME: "Same packets: pMLE's sliced bank counts 1% of them",
    trials.EQUAL: "Equal expected counts: pMLE's sliced bank watches 800 times as long",
}


def draw(name: str, rows: Sequence[Row], folder: Path) -> list[Path]:
    """Draw the figures of an experiment, and return their paths."""
    if name == "whales":
        return [_whales(rows, measure, folder / f"whales-{measure}.png") for measure in _MEASURES]
    return [(_sparse if name == "sparse" else _updates)(rows, folder / f"{name}.png")]


def _sparse(rows: Sequence[Row], path: Path) -> Path:
    with figure(path, 8, 3.8) as drawing:
        panels = drawing.subplots(1, 2, sharey=True)
        for axes, intensity in zip(panels, _values(rows, "intensity"), strict=True):
            for colour, k in zip(COLOURS, _values(rows, "whales"), strict=False):
                line = _where(rows, intensity=intensity, whales=k, method=trials.PMLE)
                _band(axes, line, "counters", "error", f"k = {k:,}", color=colour, marker="o")
                tuned = _where(rows, intensity=intensity, whales=k, method=trials.TUNED)
                _band(axes, tuned, "counters", "error", "", color=colour, linestyle=":")
            axes.set(title=f"intensity {intensity:,}", xscale="log", xlabel="counters m")
            axes.xaxis.set_major_formatter("{x:,.0f}")
        panels[0].set_ylabel(_MEASURES["error"])
        panels[0].plot([], [], "k:", label="ℓ1 weight chosen from the truth")
        drawing.suptitle(f"pMLE of k equal flows among {rows[0]['flows']:,}; {_bands(rows)}")
        _legend(drawing, panels[0], 4)
    return path


def _whales(rows: Sequence[Row], measure: str, path: Path) -> Path:
    with figure(path, 8.5, 6.2) as drawing:
        for strip, comparison in zip(
            drawing.subfigures(2, squeeze=False).flat, _COMPARISONS, strict=True
        ):
            strip.suptitle(_COMPARISONS[comparison], fontweight="bold", fontsize=10)
            panels = strip.subplots(1, 3, sharey=True)
            for axes, alpha in zip(panels, _values(rows, "alpha"), strict=True):
                _methods(axes, _where(rows, comparison=comparison, alpha=alpha), "whales", measure)
                axes.set(title=f"α = {alpha:g}", xlabel="whales k")
            panels[0].set_ylabel(_MEASURES[measure])
        drawing.suptitle(f"{_setting(rows)}, {rows[0]['updates']} updates; {_bands(rows)}")
        _legend(drawing, panels[0], 3)
    return path


def _updates(rows: Sequence[Row], path: Path) -> Path:
    with figure(path, 8, 6.2) as drawing:
        for strip, comparison in zip(
            drawing.subfigures(2, squeeze=False).flat, _COMPARISONS, strict=True
        ):
            strip.suptitle(_COMPARISONS[comparison], fontweight="bold", fontsize=10)
            for axes, measure in zip(strip.subplots(1, 2), _MEASURES, strict=True):
                _methods(axes, _where(rows, comparison=comparison), "updates", measure)
                axes.set(xlabel="updates", ylabel=_MEASURES[measure])
        drawing.suptitle(f"{_setting(rows)}, k = {rows[0]['whales']}, α = 1; {_bands(rows)}")
        _legend(drawing, axes, 3)
    return path


def _methods(axes: "Axes", rows: Sequence[Row], along: str, measure: str) -> None:
    for method, style in _STYLES.items():
        _band(axes, _where(rows, method=method), along, measure, method, **style)


def _band(
    axes: "Axes", rows: Sequence[Row], along: str, measure: str, label: str, **style: Any
) -> None:
    x, mean, low, high = (
        [row[column] for row in rows]
        for column in (along, measure, f"{measure}_low", f"{measure}_high")
    )
    axes.plot(x, mean, label=label, linewidth=1.2, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.1, linewidth=0)
    if measure == "error":
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    else:
        axes.set_ylim(-0.04, 1.04)


def _legend(drawing: "Figure", axes: "Axes", columns: int) -> None:
    drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def _setting(rows: Sequence[Row]) -> str:
    return f"n = {rows[0]['flows']:,}, m = {rows[0]['counters']}"


def _bands(rows: Sequence[Row]) -> str:
    return f"means of {rows[0]['trials']} trials with 95% confidence bands"


def _values(rows: Sequence[Row], column: str) -> list[Any]:
    return sorted({row[column] for row in rows})


def _where(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]
