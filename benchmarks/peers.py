"""The peers of `peers.c`, compiled for this processor."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from flow_data.keys import Keys

DEGREE = 8


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-DDEGREE={DEGREE}"]
        source, built = Path(__file__).with_suffix(".c"), f"{folder}/peers.so"
        subprocess.run(["cc", *flags, source, "-o", built], check=True)
        return ctypes.CDLL(built)


def count(peer: str, memory: np.ndarray, keys: Keys) -> None:
    """Count a packet of each key in the slots of "hash_table" or the counters of "count_min"."""
    sizes = map(ctypes.c_size_t, (len(memory), len(keys)))
    getattr(_library(), peer)(memory.ctypes, next(sizes), keys.ctypes, next(sizes))
