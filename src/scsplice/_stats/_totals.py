"""Sums and numbers of non-zero entries of a sparse matrix, without a copy of it."""

from typing import Any

import numpy as np

from .._parallel import slices

_BLOCK = 2**22


def column_totals(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Get the float64 sum and the number of positive entries of each column of a CSR matrix."""
    n = matrix.shape[1]
    totals, positive = np.zeros(n), np.zeros(n, dtype=np.int64)
    for block in slices(matrix.nnz, _BLOCK):
        columns, values = matrix.indices[block], matrix.data[block]
        totals += np.bincount(columns, values, n)
        positive += np.bincount(columns[values > 0], minlength=n)
    return totals, positive


def row_totals(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Get the float64 sum and the number of positive entries of each row of a CSR matrix."""
    n = matrix.shape[0]
    totals, positive = np.zeros(n), np.zeros(n, dtype=np.int64)
    for block in slices(n, _BLOCK * n // max(matrix.nnz, 1)):
        rows = matrix[block]
        totals[block] = rows.astype(np.float64) @ np.ones(matrix.shape[1])
        positive[block] = np.diff((rows > 0).indptr)
    return totals, positive
