"""RIP-1 ratios ‖Fx‖₁ / (d·‖x‖₁) of sparse vectors. An expander keeps them in [1 - 2ε, 1]."""

from dataclasses import dataclass

import numpy as np

from whale_base.arrays import Floats, Ints


@dataclass(frozen=True)
class Ratios:
    """Of random vectors with signs ±1, and of the worst signs found on the worst set."""

    vectors: int
    least: float
    mean: float
    most: float
    worst_found: float


def ratio(columns: Ints, x: Floats) -> float:
    """The ratio of the vector that is x (s,) on the flows wired to `columns` (s, d)."""
    image = np.bincount(_renumbered(columns).ravel(), x.repeat(columns.shape[1]))
    return float(np.abs(image).sum() / (columns.shape[1] * np.abs(x).sum()))


def rip1_ratios(
    columns: Ints, size: int, worst: Ints, rng: np.random.Generator, vectors: int = 500
) -> Ratios:
    """Ratios of vectors with `size` flows, and the least found on the flows `worst`."""
    size = min(size, len(columns))
    drawn = [
        ratio(columns[rng.choice(len(columns), size, replace=False)], rng.choice((-1.0, 1.0), size))
        for _ in range(vectors)
    ]
    cancelled = min(_cancelling(columns[worst], rng) for _ in range(1 + 1000 // len(worst)))
    return Ratios(vectors, min(drawn), float(np.mean(drawn)), max(drawn), min(cancelled, *drawn))


def _cancelling(columns: Ints, rng: np.random.Generator) -> float:
    """From random signs, flip the one that lowers ‖Fx‖₁ most, until none does."""
    columns = _renumbered(columns)
    signs = rng.choice((-1.0, 1.0), len(columns))
    image = np.bincount(columns.ravel(), signs.repeat(columns.shape[1]))
    while True:
        own = image[columns]
        change = (np.abs(own - 2 * signs[:, None]) - np.abs(own)).sum(axis=1)
        flow = change.argmin()
        if change[flow] >= 0:
            return ratio(columns, signs)
        image[columns[flow]] -= 2 * signs[flow]
        signs[flow] *= -1


def _renumbered(columns: Ints) -> Ints:
    """The same wires, with only the counters that they reach numbered."""
    return np.searchsorted(np.unique(columns), columns)
