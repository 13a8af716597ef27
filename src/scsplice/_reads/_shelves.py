"""Sorting the fragments of a barcoded file onto shelves on disk, each with all the fragments of some cells.

A shelf fits in memory, so UMIs are resolved exactly whatever the order of the file, and the file is inflated once.
"""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._logging import progress
from ._barcodes import Barcodes
from ._decode import CELL, FIRST, STOP, Reads
from ._depth import DepthCounter, PartIndex
from ._junctions import JunctionCounter
from ._mates import concatenate_reads, take_reads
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
    batches = [Reads(np.empty((0, CELL + 2), np.int32), np.empty((0, 3), np.int32))]
    if path.exists():
        with path.open("rb") as file:
            while file.peek(1):
                batches.append(pickle.load(file))
    return concatenate_reads(batches)


def _distribute(fragments: Reads, paths: list[Path]) -> None:
    shelf = (fragments.table[:, CELL] % len(paths)).astype(np.uint16)
    table, spans = take_reads(fragments, np.argsort(shelf, kind="stable"))
    for path, rows in zip(paths, np.split(table, np.cumsum(np.bincount(shelf))), strict=False):
        if len(rows):
            own = spans[rows[0, FIRST] : rows[-1, STOP]]
            rows[:, FIRST : STOP + 1] -= int(rows[0, FIRST])
            _write(path, Reads(rows, own), "ab")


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
                _distribute(concatenate_reads(held), paths)
                held, size = [], 0
    if held:
        _distribute(concatenate_reads(held), paths)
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
