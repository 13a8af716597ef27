"""Which cells make up which pool, as sparse pools x cells matrices of ones."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

MIN_POOLS = 3


def membership(pools: Sequence[np.ndarray], n_cells: int) -> sparse.csr_matrix:
    """Make the matrix from the positions of each pool's cells."""
    indptr = np.cumsum([0, *map(len, pools)])
    return sparse.csr_matrix((np.ones(indptr[-1], np.int32), np.concatenate(pools), indptr), (len(pools), n_cells))


def random_pools(cells: np.ndarray, size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Deal shuffled cells into ``max(3, round(cells / size))`` pools, or fewer if one would be empty."""
    n_pools = min(max(MIN_POOLS, round(len(cells) / size)), len(cells))
    shuffled = rng.permutation(cells)
    return [shuffled[i::n_pools] for i in range(n_pools)]


def windows(time: np.ndarray, size: int, step: int, trim: float) -> list[np.ndarray]:
    """List the positions in each full window along ``time``. Ties keep their order, and missing times are left out."""
    cells = np.flatnonzero(np.isfinite(time))
    if len(cells):
        low, high = np.quantile(time[cells], [trim, 1 - trim])
        cells = cells[(time[cells] >= low) & (time[cells] <= high)]
    cells = cells[np.argsort(time[cells], kind="stable")]
    return [cells[first : first + size] for first in range(0, len(cells) - size + 1, step)]


def pool_means(members: sparse.csr_matrix, values: np.ndarray) -> np.ndarray:
    """Average the finite values of each pool's cells; NaN where there is none."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (members @ np.where(known, values, 0)) / (members @ known.astype(np.float64))


def is_constant(members: sparse.csr_matrix, codes: np.ndarray) -> bool:
    """Tell whether the cells of every pool share one code."""
    first = codes[members.indices[members.indptr[:-1]]]
    return bool((codes[members.indices] == np.repeat(first, np.diff(members.indptr))).all())
