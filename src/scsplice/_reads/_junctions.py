"""Counting the junctions of fragments."""

import numpy as np

from .._jit import kernel
from ._decode import BLOCK, CHROM, END, FIRST, KIND, START, STOP, Reads
from ._tally import Tally


@kernel
def _list_junctions(table: np.ndarray, spans: np.ndarray, rows: np.ndarray) -> int:
    n = 0
    for read in range(len(table)):
        for span in range(table[read, FIRST], table[read, STOP]):
            if spans[span, KIND] < BLOCK:
                rows[n, 0] = np.int64(table[read, CHROM]) << 32 | spans[span, START]
                rows[n, 1] = np.int64(spans[span, END]) << 2 | spans[span, KIND]
                rows[n, 2] = 1
                n += 1
    return n


class JunctionCounter:
    """The junction counts of one cell."""

    def __init__(self) -> None:
        self._tally = Tally(1)

    def add(self, fragments: Reads) -> None:
        """Count a batch."""
        rows = np.empty((len(fragments.spans), 3), np.int64)
        self._tally.add(rows[: _list_junctions(*fragments, rows)])

    def result(self) -> np.ndarray:
        """Return int32 rows of chromosome, first and last intron base (1-based), strand and count."""
        left, right, count = self._tally.rows.T
        return np.column_stack([left >> 32, (left & 0xFFFFFFFF) + 1, right >> 2, right & 3, count]).astype(np.int32)
