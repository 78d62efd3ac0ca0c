"""The memory that the kernel's program shares with us. This mirrors `kernel/memory.h`."""

import numpy as np

from counter_hw.wiring import MAX_DEGREE
from flow_data.hashing import SALTS
from flow_data.keys import KEY_WORDS

GAP_BITS = 30
SAMPLE = 3
"""The kind of report that the key sampler makes. The others are the cache's."""


def _words(*fields: str | tuple[str, int | tuple[int, int]]) -> np.dtype[np.void]:
    return np.dtype([(f, "u8") if isinstance(f, str) else (f[0], "u8", f[1]) for f in fields])


SETTINGS = _words(
    "has_ethernet", "only_outgoing", "needs_fences", "wake_at", "is_coarse", "buckets", "one_in",
    ("cache_salts", KEY_WORDS),
    ("key_and", (2, KEY_WORDS)), ("key_or", (2, KEY_WORDS)),
    "counters", "degree", "full", "scatter",
    ("wiring_salts", SALTS),
    "gap_bits", ("gap_chances", GAP_BITS),
    ("stages", (MAX_DEGREE, 3)),
)  # fmt: skip

REGISTERS = _words(
    "steps", "asked", "answered",
    "packets", "bytes", "reports", "eager_until", "cache_stream",
    "samples", "skip", "sampler_stream", ("scatter_streams", 2), "squares", "zero", "unused",
    ("in_hand", KEY_WORDS + 3),
)  # fmt: skip

REPORT = np.dtype(
    [
        ("key", "u8", KEY_WORDS), ("number", "u8"),
        ("slot", "u4"), ("count", "u4"), ("bytes", "u4"), ("cpu", "u2"), ("kind", "u2"),
    ]
)  # fmt: skip
