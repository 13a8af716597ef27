"""Depth at each base of a region."""

import numpy as np

from .._genome._chroms import match_chroms
from .._genome._region import Region
from .._jit import kernel
from ._decode import BLOCK, END, FIRST, KIND, START, STOP, STRAND, STRANDS
from ._files import AlignmentFile
from ._filters import ReadFilters
from ._stream import Source, new_tallies, read_fragments


@kernel
def _add_steps(table: np.ndarray, spans: np.ndarray, strand: int, offset: int, steps: np.ndarray) -> None:
    for read in range(len(table)):
        if strand | table[read, STRAND] == 3:
            continue
        covered = 0
        for span in range(table[read, FIRST], table[read, STOP]):
            start, end = max(spans[span, START] - offset, covered), min(spans[span, END] - offset, len(steps) - 1)
            if spans[span, KIND] == BLOCK and start < end:
                steps[start] += 1
                steps[end] -= 1
                covered = end


def file_coverage(file: AlignmentFile, region: Region, filters: ReadFilters, strand: str = ".") -> np.ndarray:
    """Count the fragments on each base of ``region`` in an indexed file. ``strand`` acts on stranded libraries."""
    steps = np.zeros(region.end - region.start + 2, np.int64)
    for chrom in match_chroms([region.chrom], file.chroms).values():
        source = Source(file, np.zeros(len(file.chroms), np.int32), filters, region._replace(chrom=chrom))
        for fragments in read_fragments(source, new_tallies()):
            _add_steps(*fragments, STRANDS.index(strand), region.start - 1, steps)
    return np.cumsum(steps[:-1])
