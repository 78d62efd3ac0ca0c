"""Compiled kernels on disk, in place of Numba's own cache.

Numba's watches only the kernel's own file, though helpers and constants from other files are
compiled in. It also fails on a damaged file, and where it cannot write, even if it could read.

Here a file holds one signature of one kernel, and its name says all that it was compiled from and
for. So a stale file is never opened, and processes that compile at once share no index.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from whale_base.sources import source_of, stamp


@cache
def folders() -> tuple[Path, ...]:
    """Where kernels are kept. All are read, and the first that can be written is."""
    chosen = [Path(config.CACHE_DIR).absolute() / "whalewatch"] if config.CACHE_DIR else []
    beside = Path(__file__).parent / "__pycache__" / "kernels"
    personal = Path(user_cache_dir("whalewatch", appauthor=False))  # relative, if there is no home
    return tuple(chosen or (folder for folder in (beside, personal) if folder.is_absolute()))


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        # The sources are read now, as they are imported: an upgrade may come before the first call.
        version = _digest(stamp(self._module), numba.__version__, np.__version__)
        self._prefix = f"{self._module}-{version}-"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if no folder has a sound copy."""
        if os.name == "posix":
            rtsys.initialize(context)  # half a second less than `refresh`, which compiling needs
        else:
            context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with contextlib.suppress(Exception):  # unpickling can raise anything
                content = (folder / name).read_bytes()
                if content[:4] == _checksum(body := content[4:]):
                    saved_for, parts = pickle.loads(body)
                    if saved_for == signature:  # two types can have one name
                        return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled kernel, if any folder will take it."""
        if compiled.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        body = serialize.dumps((signature, compiled._reduce()))
        for folder in folders():
            with contextlib.suppress(OSError):
                _write(folder / self._file_name(signature, compiled.codegen), body)
                self._remove_stale(folder)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = codegen.magic_tuple(), sys.implementation.cache_tag, config.BOUNDSCHECK
        return f"{self._prefix}{_digest(self._name, *map(str, signature), target)}.kernel"

    def _remove_stale(self, folder: Path) -> None:
        """Remove the kernels of this module's other versions, and of modules that are gone."""
        for path in folder.glob("*.kernel*"):
            module = path.name.partition("-")[0]
            outdated = module == self._module and not path.name.startswith(self._prefix)
            if outdated or not source_of(module):
                path.unlink(missing_ok=True)


def _write(path: Path, body: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{os.urandom(4).hex()}")
    try:
        unfinished.write_bytes(_checksum(body) + body)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
