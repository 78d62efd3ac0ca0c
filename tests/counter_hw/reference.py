"""Banks in plain Python, to check the kernels against."""

import numpy as np

from counter_hw import FlowKey, pack_keys
from tests.system.fake_device import salt as draw


def bank_counts(mode, m, columns, times, seed, cycle, lengths=None):
    """The counters after packets whose flows are wired to `columns`."""
    counts = np.zeros(m, np.uint64)
    for packet, (own, time) in enumerate(zip(columns, times, strict=True)):
        whole, part = divmod(time / cycle, 1)
        opened = ((draw(seed, int(whole)) >> 32) * m >> 32) + int(part * m)
        picked = own[(draw(seed, packet) >> 32) * len(own) >> 32]
        hit = {"full": own, "scatter": [picked], "sliced": [c for c in own if c == opened % m]}
        counts[hit[mode]] += np.uint64(1 if lengths is None else lengths[packet])
    return counts


def some_keys(n):
    """Keys that differ only in a port and the low bits of an address, as real ones often do."""
    keys = pack_keys([FlowKey("10.0.0.0", "10.1.0.1", 6, 443, 0)]).repeat(n, axis=0)
    keys[:, 1] += np.arange(n, dtype=np.uint64) >> 12
    keys[:, 4] += np.arange(n, dtype=np.uint64) & 0xFFF
    return keys
