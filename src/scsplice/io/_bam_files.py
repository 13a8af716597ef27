"""The ``bams`` argument: finding the files, naming their cells and checking them before the long work."""

import glob
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, partial
from os import PathLike
from pathlib import Path

import numpy as np

from .._checks import as_list
from .._genome._chroms import describe_renaming, match_chroms, require_chroms
from .._genome._region import Region
from .._logging import examples, info
from .._parallel import run_blocks
from .._reads._files import AlignmentFile, has_index, inspect_file
from .._reads._filters import ReadFilters
from .._reads._records import Source
from ._paths import absolute

PathName = str | PathLike[str]
Bams = PathName | Iterable[PathName] | Mapping[str, PathName]

_EXTENSION = re.compile(r"\.(bam|cram|sam|sam\.gz)$", re.IGNORECASE)
_INDEX = re.compile(r"\.(bai|csi|crai)$", re.IGNORECASE)
_SUFFIXES = re.compile(
    r"([._-]?Aligned(\.sortedByCoord)?\.out"
    r"|(^|[._-])(sort|sorted|sortedByCoord|coordsorted|namesorted|aligned|dedup|markdup|rmdup|accepted_hits))+$"
)


def find_files(bams: Bams) -> dict[str, str]:
    """Map each cell's name to the absolute path of its file."""
    if isinstance(bams, Mapping) or hasattr(bams, "to_dict"):
        names, paths = [str(name) for name, _ in bams.items()], [absolute(path) for _, path in bams.items()]  # type: ignore[union-attr]
    else:
        paths = [path for item in as_list(bams) for path in _expand(item)]
        names = _cell_names(paths)
    if not paths:
        raise ValueError("bams is empty. Pass a glob, a folder, a list of files or {cell: path}.")
    if missing := [path for path in paths if not path.is_file()]:
        raise FileNotFoundError(f"{len(missing)} of {len(paths)} alignment files do not exist: {examples(missing)}.")
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        clash = [path for name, path in zip(names, paths, strict=True) if name == repeated[0]]
        raise ValueError(
            f"Several files give the cell name {repeated[0]!r}: {examples(clash)}. "
            "Pass each cell once, or name them with bams={cell: path}."
        )
    return {name: str(path) for name, path in zip(names, paths, strict=True)}


def _expand(item: PathName) -> list[Path]:
    path = absolute(item)
    if path.is_dir():
        found = _alignments(path.glob("*")) or _alignments(path.glob("*/*"))
    elif not path.exists() and glob.has_magic(str(item)):
        matches = map(absolute, glob.glob(str(Path(item).expanduser()), recursive=True))  # noqa: PTH207
        files = [match for match in matches if not match.is_dir() and not _INDEX.search(match.name)]
        found = _alignments(files) or sorted(files)
    else:
        return [path]
    if not found:
        raise FileNotFoundError(f"{str(item)!r} holds no BAM, CRAM or SAM file (looked in {path}). Check the path.")
    return found


def _alignments(paths: Iterable[Path]) -> list[Path]:
    """Keep alignments to the genome; STAR writes those to transcripts into the same folder."""
    return sorted(
        path
        for path in paths
        if _EXTENSION.search(path.name) and not path.name.startswith(".") and ".toTranscriptome." not in path.name
    )


def _folder(path: Path) -> str:
    """Name a file's folder, passing over the ``outs`` of Cell Ranger."""
    return (path.parent.parent if path.parent.name == "outs" else path.parent).name


def _cell_names(paths: list[Path]) -> list[str]:
    """Name cells by file, or by folder where the file name says nothing or is the same in every folder."""
    names = [_SUFFIXES.sub("", _EXTENSION.sub("", path.name)) or _folder(path) for path in paths]
    return [_folder(path) for path in paths] if len({path.parent for path in paths}) > 1 == len(set(names)) else names


def _inspect(path: str, genome: str | None, needs_index: bool) -> AlignmentFile:
    file = inspect_file(path, genome)
    if needs_index and not has_index(file):
        raise ValueError(f"region= needs an index, and {path} has none. Run samtools sort and samtools index on it.")
    return file


def inspect_files(paths: list[str], genome: str | None, *, needs_index: bool) -> list[AlignmentFile]:
    """Check the header and the end of every file."""
    inspect = partial(_inspect, genome=genome, needs_index=needs_index)
    # This is mostly Python, which threads would only slow.
    return list(run_blocks(inspect, paths, n_jobs=1, desc="Checking files"))


def plan_sources(
    files: list[AlignmentFile], known: list[str] | None, filters: ReadFilters, region: Region | None, n_jobs: int
) -> tuple[list[Source], list[str], Region | None]:
    """Give all files one numbering of chromosomes: that of ``known``, or else the first spelling seen of each name.

    Returns the sources, the chromosomes, and the region in their spelling.
    """
    chroms = list(known or ())
    spellings: dict[tuple[str, ...], dict[str, str]] = {}
    for file in files:
        if file.chroms not in spellings:
            if known is None:
                matched = match_chroms(file.chroms, chroms)
                chroms += [name for name in file.chroms if name not in matched]
            other = "the annotation" if known else "the other files"
            spellings[file.chroms] = require_chroms(file.chroms, chroms, source=file.path, other=other)
    if renaming := next(filter(None, map(describe_renaming, spellings.values())), None):
        info(renaming)
    if region is not None:
        present = (name for spelling in spellings.values() for name in spelling.values())
        other = "both the files and the annotation" if known else "the files"
        region = region._replace(
            chrom=require_chroms([region.chrom], present, source="region=", other=other)[region.chrom]
        )
    code = {name: i for i, name in enumerate(chroms)}

    @cache
    def plan(header: tuple[str, ...]) -> tuple[np.ndarray, ReadFilters, Region | None]:
        spelling = spellings[header]
        codes = np.array([code[spelling[name]] if name in spelling else -1 for name in header], np.int32)
        own = {new: old for old, new in spelling.items()}
        return codes, filters, region and region._replace(chrom=own.get(region.chrom, region.chrom))

    share = -(-n_jobs // len(files))
    return [Source(file, *plan(file.chroms), share) for file in files], chroms, region
