"""Running an experiment and writing down what it found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from whalewatch.evaluation.experiments import plots
from whalewatch.evaluation.experiments.summary import Row, summarise
from whalewatch.evaluation.experiments.trials import Trial, run_trial
from whalewatch.evaluation.figures import prepare_folder, write_csv
from whalewatch.processes.parallel import run_jobs
from whalewatch.terminal.tables import print_table

_LINES = {"sparse": ("intensity", "whales"), "whales": ("alpha",), "updates": ()}
_ALONG = {"sparse": "counters", "whales": "whales", "updates": "updates"}
_MOST_COLUMNS = 5


@dataclass(frozen=True)
class Findings:
    """An experiment's summary rows, and the files that it wrote."""

    name: str
    summary: list[Row]
    files: list[Path]

    def print(self) -> None:
        """Print the mean errors at a few points along each curve."""
        along = _ALONG[self.name]
        points = sorted({row[along] for row in self.summary})
        last = len(points) - 1
        shown = {points[round(i * last / (_MOST_COLUMNS - 1))] for i in range(_MOST_COLUMNS)}
        labels = [*_LINES[self.name], *["comparison"] * (self.name != "sparse"), "method"]
        lines: dict[tuple[str, ...], list[str]] = {}
        for row in self.summary:
            if row[along] in shown:
                line = lines.setdefault(tuple(str(row[label]) for label in labels), [])
                line.append(f"{row['error']:.4f}")
        print(f"{self.name}: mean relative ℓ1 error against {along}\n")
        header = [*labels, *(f"{point:,}" for point in sorted(shown))]
        print_table(header, ([*line, *errors] for line, errors in lines.items()), len(labels))
        print(f"\nwrote {', '.join(map(str, self.files))}")


def run_experiment(
    name: str,
    trials: Sequence[Trial],
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Findings:
    """Run the trials, and write NAME.csv, NAME-trials.csv and the figures into `folder`."""
    prepare_folder(folder)
    outcomes = run_jobs(run_trial, trials, workers=workers, scheduler=scheduler, description=name)
    rows: list[Row] = [
        {column: value for column, value in (asdict(trial) | one._asdict()).items() if value != ""}
        for trial, found in zip(trials, outcomes, strict=True)
        for one in found
    ]
    summary = summarise(rows)
    tables = {folder / f"{name}.csv": summary, folder / f"{name}-trials.csv": rows}
    for path, table in tables.items():
        write_csv(path, table)
    return Findings(name, summary, [*tables, *plots.draw(name, summary, folder)])
