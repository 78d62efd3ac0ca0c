"""Array types, and ranking."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Mask = NDArray[np.bool_]


def largest_rows(values: Floats | Ints, top: int = 0) -> Ints:
    """Rows of the `top` largest values above zero (0 means all), largest first, ties in order."""
    rows = np.flatnonzero(values > 0)
    if 0 < top < len(rows):
        rows = rows[values[rows] >= np.partition(values[rows], -top)[-top]]
    return rows[np.argsort(-values[rows], kind="stable")][: top or None]
