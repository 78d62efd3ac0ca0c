"""The decorators that compile hot loops."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from whale_base.kernel_cache import KernelCache
from whale_base.sources import source_of

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first call, cache on disk, and release the GIL. Bounds are not checked."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(**options)(function)
    # What a closure holds, or a module outside the project imports, could change unnoticed.
    if source_of(function.__module__) and not function.__closure__:
        dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


class _Compiling(threading.local, event.Listener):  # type: ignore[misc]
    """The seconds that a thread has spent compiling kernels, or waiting for another to."""

    depth, began, seconds = 0, 0.0, 0.0

    def on_start(self, _event: object) -> None:
        self.began = self.began if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, _event: object) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.monotonic() - self.began


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def working_time() -> float:
    """A clock, in seconds, that stands still while this thread waits for the compiler."""
    return time.monotonic() - _compiling.seconds
