"""Sorting the fragments of a barcoded file onto shelves on disk, each with all the fragments of some cells.

A shelf fits in memory, so UMIs are resolved exactly whatever the order of the file, and the file is inflated once.
"""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._logging import progress
from ._barcodes import Barcodes
from ._decode import CELL, FIRST, STOP, UMI, Reads
from ._depth import DepthCounter, PartIndex
from ._junctions import JunctionCounter
from ._mates import concatenate_reads
from ._records import Source
from ._stream import read_fragments
from ._umis import GeneReach, unite_molecules

# Bytes of the alignment file for each shelf, and of fragments that are gathered before they are written.
SHELF_BYTES = 8 << 20
GATHER_BYTES = 32 << 20
_MAX_SHELVES = 1024


class Shelf(NamedTuple):
    """A file of fragments, and the numbers of the cells to count in it."""

    path: Path
    cells: np.ndarray


def _write(path: Path, fragments: Reads, mode: str) -> None:
    try:
        with path.open(mode) as file:
            pickle.dump(fragments, file, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        raise OSError(f"Cannot write to {path.parent} ({error}). Set TMPDIR to a folder with more room.") from error


def _read(path: Path) -> Reads:
    batches = [Reads(np.empty((0, UMI + 1), np.int32), np.empty((0, 3), np.int32))]
    if path.exists():
        with path.open("rb") as file:
            while file.peek(1):
                batches.append(pickle.load(file))
    return concatenate_reads(batches)


@kernel(_nrt=False)
def _deal(table: np.ndarray, spans: np.ndarray, at: np.ndarray, new_table: np.ndarray, new_spans: np.ndarray) -> None:
    """Copy each fragment to its shelf's next free row and span in ``at``. Without room to copy to, only count."""
    for read in range(len(table)):
        shelf, first = table[read, CELL] % len(at), table[read, FIRST]
        row, span, n = at[shelf, 0], at[shelf, 1], table[read, STOP] - first
        at[shelf, 0], at[shelf, 1] = row + 1, span + n
        if len(new_table):
            for column in range(table.shape[1]):
                new_table[row, column] = table[read, column]
            new_table[row, FIRST], new_table[row, STOP] = span, span + n
            for i in range(n):
                for column in range(3):
                    new_spans[span + i, column] = spans[first + i, column]


def _distribute(batches: list[Reads], paths: list[Path]) -> None:
    sizes = np.zeros((len(paths), 2), np.int64)
    table = spans = np.empty((0, 0), np.int32)
    for batch in batches:
        _deal(*batch, sizes, table, spans)
    starts = np.cumsum(sizes, axis=0) - sizes
    stops, (n, n_spans) = starts.copy(), sizes.sum(axis=0)
    table, spans = np.empty((n, UMI + 1), np.int32), np.empty((n_spans, 3), np.int32)
    for batch in batches:
        _deal(*batch, stops, table, spans)
    for path, (row, span), (last_row, last_span) in zip(paths, starts.tolist(), stops.tolist(), strict=True):
        if row < last_row:
            table[row:last_row, FIRST] -= span
            table[row:last_row, STOP] -= span
            _write(path, Reads(table[row:last_row], spans[span:last_span]), "ab")


def shelve(source: Source, tallies: np.ndarray, barcodes: Barcodes, prefix: Path) -> list[Path]:
    """Read a file onto shelves whose paths start with ``prefix``. Cell ``i`` is on shelf ``i % len(shelves)``."""
    file = Path(source.file.path)
    n = min(_MAX_SHELVES, 1 + file.stat().st_size // SHELF_BYTES) if source.filters.barcode_tag else 1
    paths = [Path(f"{prefix}.{i}") for i in range(n)]
    held, size = [], 0
    with progress(desc=f"Reading {file.name}", unit=" fragments", unit_scale=True) as bar:
        for fragments in read_fragments(source, tallies, barcodes):
            held.append(fragments)
            size += fragments.table.nbytes + fragments.spans.nbytes
            bar.update(len(fragments.table))
            if size > GATHER_BYTES:
                _distribute(held, paths)
                held, size = [], 0
    _distribute(held, paths)
    return paths


def shelf_junctions(shelf: Shelf, genes: GeneReach | None) -> list[np.ndarray]:
    """Count each cell's junctions. With ``genes``, the shelf's fragments are first replaced by molecules."""
    fragments, counter = _read(shelf.path), JunctionCounter()
    if genes is not None:
        fragments = unite_molecules(fragments, genes)
        _write(shelf.path, fragments, "wb")
    counter.add(fragments)
    return counter.result(shelf.cells)


def shelf_depth(shelf: Shelf, index: PartIndex) -> list[tuple[np.ndarray, np.ndarray]]:
    """Count each cell's parts and genes."""
    counter = DepthCounter(index)
    counter.add(_read(shelf.path))
    return counter.result(shelf.cells)
