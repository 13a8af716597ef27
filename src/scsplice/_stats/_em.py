"""Sharing compatibility counts out among transcripts by expectation-maximisation."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._jit import kernel
from .._parallel import run_blocks, slices

_ENTRIES_PER_BLOCK = 20_000
# Shares that head for 0 would end as subnormal numbers, which are very slow.
_NEGLIGIBLE = 1e-30


@kernel
def _fit(
    reads: np.ndarray, ends: np.ndarray, members: np.ndarray, scale: np.ndarray, tol: float, max_iter: int
) -> tuple[np.ndarray, bool]:
    """Fit one gene in one cell. Class ``c`` has the transcripts ``members[ends[c]:ends[c + 1]]``."""
    n = len(scale)
    theta, counts = np.ones(n), np.zeros(n)
    for iteration in range(max_iter):
        for t in range(n):
            counts[t] = 0.0
        for c in range(len(reads)):
            first, last, total = np.uint32(ends[c]), np.uint32(ends[c + 1]), 0.0
            for k in range(first, last):
                total += theta[members[k]]
            if total > 0:
                for k in range(first, last):
                    counts[members[k]] += reads[c] / total * theta[members[k]]
        total = step = 0.0
        for t in range(n):
            total += counts[t] * scale[t]
        for t in range(n):
            share = counts[t] * scale[t] / total
            step = max(step, abs(share - (theta[t] if iteration else 0.0)))
            theta[t] = share if share > _NEGLIGIBLE else 0.0
        if step <= tol:
            return counts, True
    return counts, False


@kernel
def _fit_cells(
    indptr: np.ndarray,
    classes: np.ndarray,
    reads: np.ndarray,
    class_ends: np.ndarray,
    class_members: np.ndarray,
    gene: np.ndarray,
    scale: np.ndarray,
    tol: float,
    max_iter: int,
) -> tuple:
    room = (class_ends[classes + 1] - class_ends[classes]).sum()
    out_ends, out_transcripts, out_counts = np.zeros(len(indptr), np.int64), np.empty(room, np.int32), np.empty(room)
    place, members, ends = np.full(len(scale), -1), np.empty(room, np.uint32), np.zeros(len(classes) + 1, np.int64)
    filled = unfinished = 0
    for cell in range(len(indptr) - 1):
        start = indptr[cell]
        while start < indptr[cell + 1]:
            # Number the transcripts that this cell's classes of one gene name; the others get no reads.
            stop, n, n_members = start, 0, 0
            while stop < indptr[cell + 1] and gene[classes[stop]] == gene[classes[start]]:
                for k in range(class_ends[classes[stop]], class_ends[classes[stop] + 1]):
                    transcript = class_members[k]
                    if place[transcript] < 0:
                        place[transcript], out_transcripts[filled + n] = n, transcript
                        n += 1
                    members[n_members] = place[transcript]
                    n_members += 1
                stop += 1
                ends[stop - start] = n_members
            own = out_transcripts[filled : filled + n]
            counts, converged = _fit(reads[start:stop], ends, members, scale[own], tol, max_iter)
            for t in range(n):
                out_counts[filled + t], place[own[t]] = counts[t], -1
            start, filled, unfinished = stop, filled + n, unfinished + (not converged)
        out_ends[cell + 1] = filled
    return out_counts[:filled].copy(), out_transcripts[:filled].copy(), out_ends, unfinished


def _fit_block(block: Any, model: tuple) -> tuple[sparse.csr_matrix, int]:
    block = block.sorted_indices()
    block.eliminate_zeros()
    arrays = block.indptr.astype(np.int64), block.indices.astype(np.int64), block.data.astype(np.float64)
    *parts, unfinished = _fit_cells(*arrays, *model)
    counts = sparse.csr_matrix(tuple(parts), shape=(block.shape[0], len(model[3])))
    counts.eliminate_zeros()
    return counts.sorted_indices(), unfinished


def transcript_counts(
    tcc: Any,
    members: Any,
    gene: np.ndarray,
    lengths: np.ndarray,
    *,
    tol: float,
    max_iter: int,
    n_jobs: int | None,
) -> tuple[sparse.csr_matrix, int]:
    """Estimate cells x transcripts counts, and count the (cell, gene) pairs that did not converge.

    ``tcc`` is cells x classes, ``members`` classes x transcripts, ``gene`` numbers each class's gene, and ``lengths``
    are the transcripts' effective lengths. A fit ends when no share of its gene moves by more than ``tol``.
    """
    order = np.argsort(gene, kind="stable")
    tcc, members = sparse.csr_matrix(tcc)[:, order], sparse.csr_matrix(members)[order]
    classes = members.indptr.astype(np.int64), members.indices.astype(np.int64), gene[order].astype(np.int64)
    model = (*classes, 1 / np.asarray(lengths, np.float64), float(tol), int(max_iter))
    cuts = slices(tcc.shape[0], max(_ENTRIES_PER_BLOCK, members.nnz) * tcc.shape[0] // max(tcc.nnz, 1))
    blocks = (tcc[cut] for cut in cuts)
    fits = list(run_blocks(partial(_fit_block, model=model), blocks, n_jobs=n_jobs, desc="EM", total=len(cuts)))
    return sparse.vstack([counts for counts, _ in fits], format="csr"), sum(unfinished for _, unfinished in fits)
