"""From a file to batches of filtered fragments, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from struct import Struct, pack
from typing import Any

import numpy as np

from .._genome._region import Region
from ._bgzf import damaged, inflate_blocks
from ._decode import FAULTS, MIN_RECORD, TALLIES, Reads, decode_records
from ._files import AlignmentFile, open_with_pysam
from ._filters import ReadFilters
from ._mates import Batch, join_mates

BATCH_BYTES = 1 << 21
_FIXED_FIELDS = Struct("<IiiBBHHHIiii")


@dataclass(frozen=True, eq=False)
class Source:
    """A file and how to read it.

    ``chrom_codes`` gives each chromosome of the header its number in the results, or -1 to skip it. ``region`` names
    its chromosome as the file does.
    """

    file: AlignmentFile
    chrom_codes: np.ndarray
    filters: ReadFilters
    region: Region | None = None


def new_tallies() -> np.ndarray:
    """Make the counters of what became of each record."""
    return np.zeros(len(TALLIES), np.int64)


def read_fragments(source: Source, tallies: np.ndarray) -> Iterator[Reads]:
    """Yield the fragments that pass the filters, and add every record to ``tallies``."""
    fast = source.file.header_size and source.region is None
    pieces = _inflated_records(source.file) if fast else _pysam_records(source.file, source.region)
    order = np.zeros(2, np.int64)
    return join_mates(_decode(pieces, source, tallies, order), source.file, order)


def _inflated_records(file: AlignmentFile) -> Iterator[bytes | bytearray]:
    skip = file.header_size
    with Path(file.path).open("rb", buffering=0) as handle:
        for block in inflate_blocks(handle, file.path):
            yield block[skip:] if skip else block
            skip = max(0, skip - len(block))


def _pysam_records(file: AlignmentFile, region: Region | None) -> Iterator[bytes | bytearray]:
    if region is not None and region.chrom not in file.chroms:
        return
    with open_with_pysam(file.path, file.genome) as reader:
        yield from map(_encode, reader if region is None else reader.fetch(region.chrom, region.start - 1, region.end))


def _encode(read: Any) -> bytes:
    """Write the fields that counting needs as a BAM record, so that every format meets the same decoder."""
    name = (read.query_name or "*").encode() + b"\0"
    ops = [length << 4 | op for op, length in read.cigartuples or ()]
    tags = b""
    if read.has_tag("NH") and isinstance(hits := read.get_tag("NH"), int):
        tags += b"NHI" + pack("<I", hits & 0xFFFFFFFF)
    for tag in ("XS", "ts"):
        if read.has_tag(tag) and (strand := read.get_tag(tag, with_value_type=True)) in (("+", "A"), ("-", "A")):
            tags += f"{tag}A{strand[0]}".encode()
    if len(ops) > 0xFFFF:
        ops, tags = [4], tags + b"CGBI" + pack(f"<{len(ops) + 1}I", len(ops), *ops)
    rest = name + pack(f"<{len(ops)}I", *ops) + tags
    place, mate = (read.reference_id, read.reference_start), (read.next_reference_id, read.next_reference_start)
    fields = (len(name), read.mapping_quality, 0, len(ops), read.flag, 0)
    return _FIXED_FIELDS.pack(32 + len(rest), *place, *fields, *mate, 0) + rest


def _decode(
    pieces: Iterator[bytes | bytearray], source: Source, tallies: np.ndarray, order: np.ndarray
) -> Iterator[Batch]:
    """Gather pieces of a record stream, cut anywhere, in one reused buffer, and decode it whenever it is full."""
    filters = source.filters.as_array()
    buffer, filled, capacity = np.empty(0, np.uint8), 0, 0
    view = buffer.data
    while True:
        piece = next(pieces, None)
        if filled and (piece is None or filled + len(piece) > BATCH_BYTES):
            if filled > capacity:
                capacity = 2 * filled
                table = np.empty((capacity // MIN_RECORD, 4), np.int32)
                spans = np.empty((capacity // 4, 3), np.int32)
                mates = np.empty((capacity // MIN_RECORD, 3), np.int64)
            fault, used, n_reads, n_spans = decode_records(
                buffer[:filled], source.chrom_codes, filters, tallies, order, table, spans, mates
            )
            if fault:
                raise damaged(source.file.path, f"a record {FAULTS[fault]}")
            if used:
                view[: filled - used] = view[used:filled]
                filled -= used
                yield Reads(table[:n_reads].copy(), spans[:n_spans].copy()), mates[:n_reads].copy()
        if piece is None:
            break
        if filled + len(piece) > len(buffer):
            grown = np.empty(max(2 * (filled + len(piece)), 8 * min(len(buffer), BATCH_BYTES // 8)), np.uint8)
            grown[:filled] = buffer[:filled]
            buffer, view = grown, grown.data
        view[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled:
        raise damaged(source.file.path, "its last record is cut short")
