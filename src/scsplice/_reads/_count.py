"""The two passes over one cell's file: junctions first, then the parts that those junctions helped to cut."""

from typing import NamedTuple

import numpy as np

from ._decode import Reads
from ._depth import DepthCounter, PartIndex
from ._junctions import JunctionCounter
from ._records import Source, new_tallies
from ._stream import read_fragments
from ._tally import ONE_CELL


class FirstPass(NamedTuple):
    """Junction rows, what became of the records, and the fragments if they were few enough to keep."""

    junctions: np.ndarray
    tallies: np.ndarray
    fragments: list[Reads] | None


def count_junctions(source: Source, keep_bytes: int = 0) -> FirstPass:
    """Count junctions. Fragments that fit in ``keep_bytes`` are handed back, which saves reading the file again."""
    counter, tallies = JunctionCounter(), new_tallies()
    kept: list[Reads] | None = []
    for fragments in read_fragments(source, tallies):
        counter.add(fragments)
        keep_bytes -= fragments.table.nbytes + fragments.spans.nbytes
        if kept is not None and keep_bytes >= 0:
            kept.append(Reads(fragments.table, fragments.spans.copy()))
        else:
            kept = None
    return FirstPass(counter.result(ONE_CELL)[0], tallies, kept)


def count_depth(block: tuple[Source, list[Reads] | None], index: PartIndex) -> tuple[np.ndarray, np.ndarray]:
    """Count parts and genes, from the kept fragments if there are any."""
    source, kept = block
    counter = DepthCounter(index)
    for fragments in read_fragments(source, new_tallies()) if kept is None else kept:
        counter.add(fragments)
    return counter.result(ONE_CELL)[0]
