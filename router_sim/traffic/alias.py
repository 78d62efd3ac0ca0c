"""Drawing from weighted outcomes with one random word."""

import numpy as np

from whale_base.arrays import Floats, Ints, Words
from whale_base.kernels import inline, kernel


@kernel
def alias_table(weights: Floats, outcomes: Ints) -> Words:
    """Walker's table, shape (n, 3): a 32-bit threshold, the outcome under it, the one over it."""
    n = len(weights)
    total = weights.sum()
    table = np.empty((n, 3), np.uint64)
    shares = np.empty(n)
    # Cells short of a full share from the front, the others from the back.
    order = np.empty(n, np.int64)
    short, full = 0, n
    for cell in range(n):
        shares[cell] = weights[cell] / total * n if total > 0 else 1.0
        table[cell, 0], table[cell, 1], table[cell, 2] = 1 << 32, outcomes[cell], outcomes[cell]
        if shares[cell] < 1:
            order[short] = cell
            short += 1
        else:
            full -= 1
            order[full] = cell
    for at in range(n):
        if at == full or full == n:
            break
        cell, donor = order[at], order[full]
        table[cell, 0], table[cell, 2] = int(shares[cell] * 2**32), outcomes[donor]
        shares[donor] -= 1 - shares[cell]
        if shares[donor] < 1:
            full += 1
    return table


@inline
def side(word: np.uint64, threshold: np.uint64) -> np.uint64:
    """The column of an alias table's cell that the low half of a random word picks."""
    return np.uint64(1) + np.uint64((word & np.uint64(0xFFFFFFFF)) >= threshold)
