"""Checking the arrays that a caller hands to `estimate`."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimator_service.estimators.graph import Graph
from whale_base.arrays import Floats
from whale_base.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csc_array

MAX_ENTRIES = 2**30
"""The most rows, columns or ones that F may have."""
MAX_COUNT = 2.0**64


def as_graph(F: Any) -> Graph:
    """F as the solvers take it. A graph, which only this package makes, is trusted."""
    if isinstance(F, Graph):
        return F
    matrix = _as_matrix(F)
    return Graph(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.shape[0])


def _as_matrix(F: Any) -> "csc_array[np.float64]":
    """F with sorted rows and no stored zeros. The caller's matrix is never changed."""
    from scipy.sparse import csc_array, csr_array, csr_matrix, issparse  # slow to import

    if not issparse(F):
        F = _numbers("F", F)
    if F.ndim != 2 or F.shape[0] == 0:
        raise InputError(f"F must be a matrix with at least one row, not of shape {F.shape}")
    if F.dtype.kind not in "biuf":
        raise InputError(f"F must hold only 0 and 1, not values of type {F.dtype}")
    if max(*F.shape, F.size) > MAX_ENTRIES:
        raise InputError(f"F may have at most {MAX_ENTRIES:,} rows, columns and ones")
    try:
        if isinstance(F, csr_array | csr_matrix):
            csr_array(F).check_format()  # SciPy's conversion trusts its indices
        matrix: csc_array[np.float64] = csc_array(F, dtype=np.float64)
        matrix.check_format()  # and so do the kernels
    except ValueError as error:
        raise InputError(f"F is not a valid sparse matrix: {error}") from None
    if matrix.has_canonical_format and (matrix.data == 1).all():
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for entry in np.flatnonzero(matrix.data != 1)[:1]:
        column = np.searchsorted(matrix.indptr, entry, side="right") - 1
        place = f"F[{matrix.indices[entry]}, {column}]"
        raise InputError(f"F must hold only 0 and 1, but {place} is {matrix.data[entry]:.16g}")
    return matrix


def as_counts(name: str, values: ArrayLike, length: int, one_for: str) -> Floats:
    """A fresh vector of `length` numbers from 0 to 2^64."""
    counts = _numbers(name, values)
    if counts.shape != (length,):
        raise InputError(
            f"{name} must have shape ({length},), a count for each {one_for} of F, "
            f"not {counts.shape}"
        )
    for place in np.flatnonzero(~((counts >= 0) & (counts <= MAX_COUNT)))[:1]:
        raise InputError(
            f"{name}[{place}] is {counts[place]:g}, but a count must be finite and not negative, "
            "and at most 2^64"
        )
    counts[counts < 1e-100] = 0  # its inverse square would overflow
    return counts


def require_positive(name: str, value: object, high: float) -> None:
    """Refuse anything but None or a number above 0 and at most `high`."""
    if value is not None and not (isinstance(value, Real) and 0 < float(value) <= high):
        raise InputError(f"{name} must be above 0 and at most {high:g}, not {value!r}")


def _numbers(name: str, values: ArrayLike) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; leave them out, or fill them")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be an array of real numbers")
