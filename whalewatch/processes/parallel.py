"""Independent jobs on every local core, or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from whale_base.errors import InputError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Shared = TypeVar("Shared")

_Call = Callable[[Any], Any]
"""A job bound to its function, waiting for the shared data."""
_Backend = Callable[[Sequence[_Call]], Iterator[tuple[int, Any]]]
"""Makes calls, and gives each one's index and outcome as it finishes."""

_CONNECT_SECONDS = 10
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_received: Any = None  # in a local worker, the shared data


@dataclass(frozen=True)
class Pool(Generic[Shared]):
    """Workers that each hold the same shared data; see `open_pool`."""

    _backend: _Backend

    def map(
        self, function: Callable[[Job, Shared], Outcome], jobs: Iterable[Job], description: str = ""
    ) -> list[Outcome]:
        """`function(job, shared)` for each job, in job order, with progress on a terminal.

        The function must be importable and depend only on its arguments, seeds included.
        """
        calls = [partial(function, job) for job in jobs]
        finished: Iterable[tuple[int, Outcome]] = self._backend(calls)
        if sys.stderr.isatty():
            finished = _with_progress(finished, description, len(calls))
        outcomes = dict(finished)
        return [outcomes[index] for index in range(len(calls))]


@contextmanager
def open_pool(
    shared: Shared, *, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Pool[Shared]]:
    """Start `workers` processes (by default one a core), or join the cluster at `scheduler`.

    `shared` is sent to each worker once, so that workers need none of this machine's files.
    """
    backend: AbstractContextManager[_Backend]
    if scheduler is not None:
        backend = _on_cluster(shared, scheduler)
    elif (processes := workers or _cores()) > 1:
        backend = _on_cores(shared, processes)
    else:
        backend = nullcontext(lambda calls: enumerate(call(shared) for call in calls))
    with backend as run:
        yield Pool(run)


def run_jobs(
    function: Callable[[Job], Outcome],
    jobs: Iterable[Job],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    description: str = "",
) -> list[Outcome]:
    """`function(job)` for each job: one `Pool.map`, for jobs that share no data."""
    listed = list(jobs)
    workers = min(workers or _cores(), max(len(listed), 1))
    with open_pool(function, workers=workers, scheduler=scheduler) as pool:
        return pool.map(_apply, listed, description)


@contextmanager
def on_spare_core(job: Callable[[], None]) -> Iterator[None]:
    """Run an optional job beside the block and wait for it, unless there is only one core."""
    if _cores() == 1:
        yield
        return
    worker = multiprocessing.get_context("spawn").Process(target=_work_once, args=(job,))
    with _interrupts_held(), suppress(OSError):
        worker.start()
    try:
        yield
        if worker.is_alive():
            worker.join()
    finally:
        if worker.is_alive():
            worker.terminate()


def _work_once(job: Callable[[], None]) -> None:
    _start_worker(None)
    job()
    os._exit(0)  # its parent is waiting, and has no use for a tidy end


def _apply(job: Job, function: Callable[[Job], Outcome]) -> Outcome:
    return function(job)


def _with_progress(items: Iterable[Outcome], description: str, total: int) -> Iterable[Outcome]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    return track(items, escape(description), total, console=Console(stderr=True), transient=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _on_cores(shared: object, workers: int) -> Iterator[_Backend]:
    def run(calls: Sequence[_Call]) -> Iterator[tuple[int, Any]]:
        with _one_thread_each(), _interrupts_held():
            indices = {pool.submit(_call_in_worker, call): i for i, call in enumerate(calls)}
        for future in as_completed(indices):
            yield indices[future], future.result()

    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _start_worker, (shared,)) as pool:
        try:
            yield run
        except BrokenProcessPool:
            raise InputError(
                "a worker was killed, perhaps for memory; try fewer --workers"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_worker(shared: object) -> None:
    global _received
    _received = shared
    # Ctrl-C reaches the workers too; they leave it to their parent, which stops them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call_in_worker(call: _Call) -> Any:
    return call(_received)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Processes started inside inherit a limit of one BLAS thread, since each has one core."""
    added = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started inside are deaf to Ctrl-C from birth, while they are still importing."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _on_cluster(shared: object, scheduler: str) -> Iterator[_Backend]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install ".[dask]" in the clone') from None

    def run(calls: Sequence[_Call]) -> Iterator[tuple[int, Any]]:
        futures = [client.submit(call, sent, pure=False) for call in calls]
        indices = {future.key: index for index, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield indices[future.key], future.result()

    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print("The Dask cluster has no workers yet; waiting for one.", file=sys.stderr)
            client.wait_for_workers(1)
        try:
            (sent,) = client.scatter([shared], broadcast=True, direct=False, hash=False)
            yield run
        except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise InputError(
                f"the Dask cluster at {scheduler} could not finish a job ({error}); its "
                "workers need enough memory, and the same packages as this machine"
            ) from None
