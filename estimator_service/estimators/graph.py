"""A 0/1 matrix held as each column's rows, and the products that every solver needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from whale_base.arrays import Floats, Ints, Mask
from whale_base.kernels import kernel

Index = NDArray[np.uint32]
"""Unsigned, which spares a kernel the test for a negative index."""


@dataclass(frozen=True, eq=False)
class Graph:
    """An m×n matrix whose column i has ones in `rows[starts[i]:starts[i + 1]]`."""

    starts: Index
    rows: Index
    m: int

    @classmethod
    def of_columns(cls, columns: Ints, m: int) -> "Graph":
        """The graph whose columns have the rows in `columns`, shape (n, degree)."""
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.uint32)
        return cls(starts, columns.astype(np.uint32).ravel(), m)

    @property
    def n(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def degrees(self) -> Floats:
        """The ones in each column, shape (n,)."""
        return (self.starts[1:] - self.starts[:-1]).astype(np.float64)

    @cached_property
    def loads(self) -> Floats:
        """The ones in each row, shape (m,)."""
        return self.spread(np.ones(self.n))

    def spread(self, x: Floats) -> Floats:
        """F @ x, shape (m,)."""
        return _spread(self.starts, self.rows, x, np.zeros(self.m))

    def gather(self, values: Floats, columns: Ints | None = None) -> Floats:
        """F.T @ values, shape (n,), or only its entries for some columns."""
        if columns is not None:
            return _gather_some(self.starts, self.rows, values, columns, np.empty(len(columns)))
        return _gather(self.starts, self.rows, values, np.empty(self.n))

    def least(self, values: Floats) -> Floats:
        """The least of `values` over each column's rows, shape (n,); infinite if it has none."""
        return _least(self.starts, self.rows, values, np.empty(self.n))

    def select(self, columns: Ints) -> "Graph":
        """The submatrix of some columns."""
        starts = np.zeros(len(columns) + 1, np.uint32)
        return Graph(starts, _select(self.starts, self.rows, columns, starts), self.m)

    def keep_rows(self, keep: Mask) -> "Graph":
        """The submatrix of the rows that `keep` marks."""
        numbers = np.cumsum(keep, dtype=np.uint32)
        starts, rows = np.zeros(self.n + 1, np.uint32), np.empty(len(self.rows) + 1, np.uint32)
        _keep_rows(self.starts, self.rows, numbers * keep, starts, rows)
        return Graph(starts, rows[: starts[-1]], int(np.count_nonzero(keep)))

    def transposed(self) -> "Graph":
        """The n×m matrix F.T."""
        starts = np.zeros(self.m + 1, np.uint32)
        starts[1:] = np.cumsum(self.loads)
        columns = np.empty_like(self.rows)
        _transpose(self.starts, self.rows, starts.copy(), columns)
        return Graph(starts, columns, self.n)

    def with_full_column(self) -> "Graph":
        """The m×(n+1) matrix whose last column is all ones."""
        rows = np.concatenate((self.rows, np.arange(self.m, dtype=np.uint32)))
        return Graph(np.append(self.starts, np.uint32(len(rows))), rows, self.m)


@kernel
def _spread(starts: Index, rows: Index, x: Floats, out: Floats) -> Floats:
    for column in range(len(x)):
        value = x[column]
        if value != 0:
            for edge in range(starts[column], starts[column + 1]):
                out[rows[edge]] += value
    return out


@kernel
def _gather(starts: Index, rows: Index, values: Floats, out: Floats) -> Floats:
    for column in range(len(out)):
        total = 0.0
        for edge in range(starts[column], starts[column + 1]):
            total += values[rows[edge]]
        out[column] = total
    return out


@kernel
def _gather_some(starts: Index, rows: Index, values: Floats, columns: Ints, out: Floats) -> Floats:
    for place, column in enumerate(columns):
        total = 0.0
        for edge in range(starts[column], starts[column + 1]):
            total += values[rows[edge]]
        out[place] = total
    return out


@kernel
def _least(starts: Index, rows: Index, values: Floats, out: Floats) -> Floats:
    for column in range(len(out)):
        least = np.inf
        for edge in range(starts[column], starts[column + 1]):
            least = min(least, values[rows[edge]])
        out[column] = least
    return out


@kernel
def _select(starts: Index, rows: Index, columns: Ints, new_starts: Index) -> Index:
    for place, column in enumerate(columns):
        new_starts[place + 1] = new_starts[place] + starts[column + 1] - starts[column]
    new_rows = np.empty(new_starts[-1], np.uint32)
    for place, column in enumerate(columns):
        for offset in range(starts[column + 1] - starts[column]):
            new_rows[new_starts[place] + offset] = rows[starts[column] + offset]
    return new_rows


@kernel
def _keep_rows(
    starts: Index, rows: Index, numbers: Index, new_starts: Index, new_rows: Index
) -> None:
    """`numbers` counts the kept rows from 1, and is 0 for the others."""
    filled = 0
    for column in range(len(starts) - 1):
        for edge in range(starts[column], starts[column + 1]):
            number = numbers[rows[edge]]
            new_rows[filled] = number - 1  # overwritten next if the row is dropped: no branch
            filled += number > 0
        new_starts[column + 1] = filled


@kernel
def _transpose(starts: Index, rows: Index, next_free: Index, columns: Index) -> None:
    for column in range(len(starts) - 1):
        for edge in range(starts[column], starts[column + 1]):
            columns[next_free[rows[edge]]] = column
            next_free[rows[edge]] += 1
