"""The figure of a comparison: error, recall, writes and export against the SRAM budget."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from whalewatch.evaluation.compare.contest import Standing
from whalewatch.evaluation.compare.ours import OURS
from whalewatch.evaluation.compare.plan import Plan
from whalewatch.evaluation.compare.summary import budget_name, terms
from whalewatch.evaluation.figures import COLOURS, figure
from whalewatch.evaluation.recording import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK, _GREY = COLOURS
# Blues are Whalewatch. Relatives share a colour.
_LOOKS = {
    "cache": (_BLUE, "D", "-"),
    "bayes": (_SKY, "o", "-"),
    "pmle": (_SKY, "v", "--"),
    "direct": (_SKY, "s", "--"),
    "ssmp": (_SKY, "^", ":"),
    "bayes-scatter": (_SKY, "s", "-"),
    "pmle-sliced": (_SKY, "x", "-."),
    "sampling": (_BLACK, "", ":"),
    "count-min": (_ORANGE, "o", ":"),
    "count-min-cu": (_ORANGE, "s", "-"),
    "count-sketch": (_ORANGE, "^", "--"),
    "counter-braids": (_ORANGE, "D", "-."),
    "heavykeeper": (_RED, "s", ":"),
    "heavykeeper-keys": (_RED, "o", "--"),
    "heavykeeper-samples": (_RED, "^", "-"),
    "datasketches": (_GREY, "s", "--"),
    "space-saving": (_GREY, "o", "-"),
    "sample-and-hold": (_GREEN, "s", ":"),
    "sampled-table": (_GREEN, "o", "--"),
    "sampled-fingerprints": (_GREEN, "^", "-"),
    "netflow": (_BLACK, "o", "-"),
    "elastic": (_PINK, "o", "-"),
    "waving": (_PINK, "s", "--"),
}
_FOREMOST = ("cache", "bayes")
_LINEAR_BELOW = 1e-4  # so that an error of exactly zero has a place


def draw(path: Path, rows: Sequence[Standing], plan: Plan, recording: Recording) -> None:
    """Four panels, with a band from the best seed to the worst around each error."""
    with figure(path, 10.5, 7.5) as drawing:
        panels = drawing.subplots(2, 2, sharex=True, height_ratios=(3, 2)).ravel()
        for method in plan.methods:
            _draw_method(panels, method, [row for row in rows if row.method == method])
        _label(panels, plan, recording.scored(plan.top))
        drawing.suptitle(f"{recording.describe()}\n{terms(plan, recording)}", fontsize=10)
        handles, labels = panels[0].get_legend_handles_labels()
        drawing.legend(handles, labels, loc="outside right center", handlelength=3)


def _draw_method(panels: Sequence["Axes"], method: str, rows: Sequence[Standing]) -> None:
    colour, marker, dashes = _LOOKS[method]
    if len(rows) == 1:  # a line of one point is not drawn
        marker = marker or "+"
    look: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": dashes}
    look |= {"linewidth": 2.6, "zorder": 3} if method in _FOREMOST else {"linewidth": 1.2}
    budgets = [row.budget_bytes for row in rows]
    label = f"{method} (Whalewatch)" if method in OURS else method
    panels[0].plot(budgets, [row.error for row in rows], label=label, **look)
    band = [row.error_min for row in rows], [row.error_max for row in rows]
    panels[0].fill_between(budgets, *band, color=colour, alpha=0.12, linewidth=0)
    panels[1].plot(budgets, [row.recall for row in rows], **look)
    panels[2].plot(budgets, [row.writes_per_packet for row in rows], **look)
    panels[3].plot(budgets, [row.export_bytes / 1024 for row in rows], **look)


def _label(panels: Sequence["Axes"], plan: Plan, top: int) -> None:
    error, recall, writes, exported = panels
    error.set_title(f"Mean relative error on the {top} largest flows")
    recall.set_title(f"Recall of the {top} largest flows")
    writes.set_title("SRAM writes a packet")
    exported.set_title("KiB exported")
    error.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.3)
    error.yaxis.set_major_formatter("{x:g}")
    error.autoscale(axis="y")
    error.set_ylim(bottom=max(error.get_ylim()[0], -0.1 * _LINEAR_BELOW))
    exported.set_ylim(0, 1.05 * exported.get_ylim()[1])
    recall.set_ylim(0, 1.02)
    error.set_xscale("log", base=2)
    ticks = plan.budgets[:: -(-len(plan.budgets) // 7)]
    error.set_xticks(ticks, map(budget_name, ticks))
    error.set_xticks([], minor=True)
    for panel in (writes, exported):
        panel.set_xlabel("SRAM budget")
