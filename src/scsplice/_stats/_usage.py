"""Junction counts as a share of their gene's: sums per group, and the tests that MARVEL applies to them."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from .._parallel import run_blocks, slices

_SHUFFLES = 128
# Equal differences may differ in their last digits.
_TIE = 1e-12


def group_sums(matrix: Any, labels: np.ndarray, n_groups: int) -> np.ndarray:
    """Sum the rows of a CSR matrix by label, as a dense array. Rows labelled -1 are left out."""
    rows = np.flatnonzero(labels >= 0)
    # Of the matrix's own type if that is safe, since a product of two types copies the whole matrix.
    dtype = matrix.dtype if matrix.dtype.kind in "iu" and matrix.dtype.itemsize >= 4 else np.float64
    members = sparse.csr_matrix((np.ones(len(rows), dtype), (labels[rows], rows)), (n_groups, len(labels)))
    return (members @ matrix).toarray().astype(np.float64)


def group_detections(matrix: Any, labels: np.ndarray, n_groups: int) -> np.ndarray:
    """Count the positive entries of each column by label."""
    seen = sparse.csr_matrix(((matrix.data > 0).astype(np.int32), matrix.indices, matrix.indptr), matrix.shape)
    return group_sums(seen, labels, n_groups).astype(np.int64)


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Divide, with NaN where there is no whole. The two are counted apart, so a share may pass 1 and is capped."""
    return np.minimum(np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0), 1)


def usage_differences(junctions: Any, genes: Any, gene: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Get junctions x labellings: usage in the cells labelled 1 minus usage in the others.

    ``junctions`` and ``genes`` are sparse with cells in rows, and ``labels`` is cells x labellings.
    """
    columns = np.column_stack([labels, np.ones(len(labels), labels.dtype)])
    part, whole = (np.asarray(matrix.T @ columns, dtype=np.float64) for matrix in (junctions, genes))
    whole = whole[gene]
    return share(part[:, :-1], whole[:, :-1]) - share(part[:, -1:] - part[:, :-1], whole[:, -1:] - whole[:, :-1])


def count_extreme(differences: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Count the labellings at least as extreme as the observed one. An undefined difference counts too."""
    return np.sum(~(np.abs(differences) < np.abs(observed) - _TIE), axis=1)


def _shuffle(
    block: tuple[int, np.random.Generator], counts: tuple[Any, Any, np.ndarray], label: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    n, rng = block
    labels = np.column_stack([rng.permutation(label) for _ in range(n)])
    return count_extreme(usage_differences(*counts, labels), observed)


def permutation_pvals(
    junctions: Any,
    genes: Any,
    gene: np.ndarray,
    in_group: np.ndarray,
    *,
    n_permutations: int,
    random_state: int,
    n_jobs: int | None,
) -> np.ndarray:
    """Test the difference in usage by shuffling the cells' labels. One shuffle serves all junctions."""
    # Single precision is twice as fast, and exact for whole numbers below 2**24.
    exact = all(m.dtype.kind in "iu" and m.sum(axis=0).max() < 2**24 for m in (junctions, genes))
    dtype = np.float32 if exact else np.float64
    junctions, genes = (
        sparse.csr_matrix((m.data.astype(dtype), m.indices, m.indptr), m.shape) for m in (junctions, genes)
    )
    counts, label = (junctions, genes, gene), in_group.astype(dtype)
    observed = usage_differences(*counts, label[:, None])
    sizes = [part.stop - part.start for part in slices(n_permutations, _SHUFFLES)]
    blocks = list(zip(sizes, np.random.default_rng(random_state).spawn(len(sizes)), strict=True))
    shuffle = partial(_shuffle, counts=counts, label=label, observed=observed)
    extreme = sum(run_blocks(shuffle, blocks, n_jobs=n_jobs, desc="Shuffling cells"))
    return np.where(np.isnan(observed[:, 0]), np.nan, (1 + extreme) / (1 + n_permutations))


def compare_sample_means(usage: np.ndarray, in_group: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Get both means of samples x junctions, and p from the normal approximation to shuffling the samples.

    NaN values are left out. Usage that is the same in every sample has p = 1.
    """
    seen = ~np.isnan(usage)
    sides = (in_group, ~in_group)
    n = np.array([seen[side].sum(axis=0) for side in sides])
    sums = np.array([np.nansum(usage[side], axis=0) for side in sides])
    with np.errstate(invalid="ignore", divide="ignore"):
        means = sums / n
        variance = np.nansum((usage - sums.sum(axis=0) / n.sum(axis=0)) ** 2, axis=0) / (n.sum(axis=0) - 1)
        difference = np.abs(means[0] - means[1])
        z = np.where(difference < _TIE, 0, difference / np.sqrt(variance * (1 / n).sum(axis=0)))
    return means[0], means[1], 2 * special.ndtr(-z)
