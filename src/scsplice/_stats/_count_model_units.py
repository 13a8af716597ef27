"""Counts as the count model reads them: a PSI and an effective number of reads per unit and event."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._jit import kernel


class Observations(NamedTuple):
    """The units (cells or samples) that have reads, event after event, laid out like a CSC matrix."""

    indptr: np.ndarray
    units: np.ndarray
    psi: np.ndarray
    reads: np.ndarray

    @property
    def n_events(self) -> int:
        """The number of events."""
        return len(self.indptr) - 1

    def per_event(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per entry within each event."""
        sums, filled = np.zeros(self.n_events), np.diff(self.indptr) > 0
        sums[filled] = np.add.reduceat(values, self.indptr[:-1][filled], dtype=np.float64)
        return sums

    def mean(self) -> np.ndarray:
        """Get the pooled PSI of each event, NaN without reads."""
        with np.errstate(invalid="ignore"):
            return self.per_event(self.psi * self.reads) / self.per_event(self.reads)

    def varies(self) -> np.ndarray:
        """Tell which events have reads of both forms."""
        return (self.per_event(self.psi > 0) > 0) & (self.per_event(self.psi < 1) > 0)

    def where(self, keep: np.ndarray) -> "Observations":
        """Keep some entries, and all events."""
        indptr = np.concatenate([[0], np.cumsum(self.per_event(keep), dtype=np.int64)])
        return Observations(indptr, self.units[keep], self.psi[keep], self.reads[keep])

    def take(self, events: np.ndarray) -> "Observations":
        """Keep the events at these positions."""
        sizes = np.diff(self.indptr)[events]
        indptr = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.arange(indptr[-1]) + np.repeat(self.indptr[events] - indptr[:-1], sizes)
        return Observations(indptr, self.units[entries], self.psi[entries], self.reads[entries])


def join(parts: list[Observations]) -> Observations:
    """Put blocks of events one after another."""
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]))
    return Observations(indptr, *(np.concatenate([part[field] for part in parts]) for field in (1, 2, 3)))


def observe(inclusion: Any, exclusion: Any, li: np.ndarray, le: np.ndarray, unit_of_cell: np.ndarray) -> Observations:
    """Read a block of two cells x events layers. Entries are labelled by ``unit_of_cell``; -1 leaves a cell out."""
    # One complex sum lines up the entries of both layers.
    both = sparse.csc_matrix(inclusion, dtype=np.complex128) + 1j * sparse.csc_matrix(exclusion, dtype=np.complex128)
    units = np.asarray(unit_of_cell, dtype=np.int64)[both.indices]
    counts = Observations(both.indptr.astype(np.int64), units, both.data.real, both.data.imag).where(units >= 0)
    if not all(np.isfinite(form).all() and (form >= 0).all() for form in counts[2:]):
        raise ValueError(
            "The inclusion or exclusion layer has negative or missing values. The count model needs read counts, "
            "with 0 where there are none."
        )
    sizes = np.diff(counts.indptr)
    included = counts.psi / np.repeat(li, sizes)
    depth = included + counts.reads / np.repeat(le, sizes)
    found = counts._replace(psi=included / depth, reads=depth)
    # The number of binomial draws that would measure PSI as precisely as these reads do.
    mean = found.mean()
    return found._replace(reads=depth / np.repeat((1 - mean) / li + mean / le, sizes))


def pool(cells: Observations, n_units: int) -> Observations:
    """Sum the cells of each unit, weighted so that a few deep cells do not stand for their whole sample."""
    size = int(np.minimum(np.diff(cells.indptr), n_units).sum())
    out = Observations(np.zeros_like(cells.indptr), np.empty(size, np.int64), np.empty(size), np.empty(size))
    _pool(*cells, n_units, *out)
    return Observations(out.indptr, *(field[: out.indptr[-1]] for field in out[1:]))


@kernel
def _pool(
    indptr: np.ndarray, units: np.ndarray, y: np.ndarray, n: np.ndarray, n_units: int,
    out_indptr: np.ndarray, out_units: np.ndarray, out_y: np.ndarray, out_n: np.ndarray,
) -> None:  # fmt: skip
    sums, filled = np.zeros((n_units, 6)), 0
    for event in range(len(indptr) - 1):
        rho = 0.2
        for _ in range(20):
            sums[:] = 0.0
            for i in range(indptr[event], indptr[event + 1]):
                u, share = units[i], 1 / (1 + max(n[i] - 1, 0.0) * rho)
                w = n[i] * share
                sums[u, 0] += 1
                sums[u, 1] += w
                sums[u, 2] += w * y[i]
                sums[u, 3] += w * y[i] ** 2
                sums[u, 4] += share
                sums[u, 5] += share * w
            # Match the squares within units to their expectation, sampling + rho * excess.
            squares = sampling = excess = 0.0
            replicated = False
            for u in range(n_units):
                cells, total = sums[u, 0], sums[u, 1]
                if cells > 1:
                    replicated, mean = True, sums[u, 2] / total
                    within = sums[u, 3] - total * mean**2
                    variance = mean * (1 - mean) + within / (total * (cells - 1))
                    free = sums[u, 4] - sums[u, 5] / total
                    squares += within
                    sampling += variance * free
                    excess += variance * (cells - 1 - free) / rho
            new = min(max((squares - sampling) / excess, 1e-9), 1.0) if excess > 1e-4 else 1.0 if replicated else 1e-9
            if abs(new - rho) <= 1e-2 * rho:
                break
            rho = new
        for u in range(n_units):
            if sums[u, 0] > 0:
                out_units[filled], out_y[filled], out_n[filled] = u, sums[u, 2] / sums[u, 1], sums[u, 1]
                filled += 1
        out_indptr[event + 1] = filled
