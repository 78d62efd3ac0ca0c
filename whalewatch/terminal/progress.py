"""Signs of life in long waits, on standard error and only on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Report = Callable[[int, int | None], None]


def announce_compiling() -> None:
    """Explain the wait of a first run."""
    if sys.stderr.isatty():
        from whale_base.kernel_cache import can_keep

        when = "Later runs will reuse them" if can_keep() else "Set NUMBA_CACHE_DIR to keep them"
        print(f"Compiling kernels for this machine. {when}.", file=sys.stderr)


@contextmanager
def reading_progress(label: str = "Reading", delay: float = 1.0) -> Iterator[Report]:
    """Give the `progress` callback of `open_trace`. The bar appears after `delay` seconds."""
    due = time.monotonic() + delay if sys.stderr.isatty() else float("inf")
    show: Report | None = None

    with ExitStack() as stack:

        def report(done: int, total: int | None) -> None:
            nonlocal show
            if show is None and time.monotonic() >= due:
                show = stack.enter_context(_bar(label))
            if show is not None:
                show(done, total)

        yield report


@contextmanager
def _bar(label: str) -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
