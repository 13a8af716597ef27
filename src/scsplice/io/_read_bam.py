"""Counting one alignment file per cell."""

from pathlib import Path
from typing import Literal

import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._checks import check_choice, check_number
from .._data._container import new_mudata
from .._data._junction_modality import check_annotated_share
from .._data._sources import set_sources
from .._genome._gtf import read_annotation
from .._genome._region import parse_region
from .._logging import examples, info, warn
from .._parallel import resolve_n_jobs
from .._reads._filters import ReadFilters
from ._bam_counts import default_min_cells, depth_pass, junction_pass, supported_novel_junctions
from ._bam_files import Bams, PathName, find_files, inspect_files, plan_sources
from ._obs import ObsLike, match_obs

_SKIPPED = {
    "reads_unmapped": "unmapped",
    "reads_flagged": "filtered by flag",
    "reads_multimapped": "multi-mapped",
    "reads_low_mapq": "below min_mapq",
    "reads_other_chrom": "on chromosomes that the annotation lacks",
}


def read_bam(
    bams: Bams,
    gtf: PathName | None = None,
    *,
    obs: ObsLike | None = None,
    strandedness: Literal["unstranded", "forward", "reverse"] = "unstranded",
    unique: bool = True,
    secondary: bool = False,
    supplementary: bool = False,
    qc_failed: bool = False,
    duplicates: bool = True,
    min_mapq: int = 0,
    min_anchor: int = 0,
    pairs_once: bool = True,
    junctions_only: bool = False,
    novel_sites: bool = True,
    novel_min_reads: int = 3,
    novel_min_cells: int | None = None,
    region: str | None = None,
    genome: PathName | None = None,
    n_jobs: int | None = None,
) -> MuData:
    """Count junctions, exon parts, introns and genes in one BAM, CRAM or SAM file per cell.

    Files may be single- or paired-end and in any order; only ``region`` needs an index.

    Parameters
    ----------
    bams
        A glob, a folder, a list of files, or ``{cell: path}``. Without names, a cell is called after its file, less
        the extension and suffixes such as ``.sorted`` or ``Aligned.sortedByCoord.out``.
    gtf
        A GTF or GFF3 file. Without one, only junctions are counted.
    obs
        Cell metadata: a DataFrame or a table's path, keyed by cell name.
    strandedness
        ``"forward"`` if the read, or the first mate, has the strand of the RNA; ``"reverse"`` for the opposite (dUTP).
    unique
        Skip reads whose ``NH`` tag is above 1. A primary alignment without the tag is taken as unique.
    secondary
        Count secondary alignments. Use it with ``unique=False``.
    supplementary
        Count supplementary alignments.
    qc_failed
        Count reads that are flagged as failing quality control.
    duplicates
        Count reads that are flagged as duplicates.
    min_mapq
        The lowest mapping quality counted.
    min_anchor
        Aligned bases that a read needs on each side of a junction to count for it.
    pairs_once
        Count the two mates of a pair as one fragment. If ``False``, each mate counts.
    junctions_only
        Leave out ``rna`` and ``exon``, which takes one pass over the files instead of two.
    novel_sites
        Also cut parts at the splice sites of well-supported unannotated junctions.
    novel_min_reads
        Reads with which a cell supports such a junction.
    novel_min_cells
        Cells that must support it. By default one in twenty, and at most 10.
    region
        Count only the reads and genes that overlap ``"chr1:1000-2000"`` or ``"chr1"``.
    genome
        The FASTA file that CRAM files were aligned to.
    n_jobs
        Files read at once. By default ``settings.n_jobs``.

    Returns
    -------
    A MuData with the cells in the order of the files, and these fields:

    ``["rna"]``
        ``layers["counts"]`` by gene id; ``var``: ``gene_id gene_name gene_type chrom start end strand`` and the exonic
        ``length``. A fragment counts once, for the gene whose exons it overlaps most; ties are shared out.
    ``["junction"]``
        ``layers["counts"]``; ``var``: ``chrom start end strand gene_id annotated``; ``obs``: ``reads_counted`` and the
        numbers of records skipped for each reason.
    ``["exon"]``
        The exon parts and introns that tile each gene. ``layers``: ``counts`` (fragments), ``bases`` (summed depth)
        and ``spanning`` (fragments that run unspliced over the right border); ``var``: ``chrom start end strand
        gene_id kind novel``.
    ``.uns``
        ``annotation``, and ``reads`` with the paths and filters.

    Examples
    --------
    >>> mdata = ss.io.read_bam("bam/*.bam", "genes.gtf", obs="cells.tsv")
    >>> strict = ss.io.read_bam("bam", "genes.gtf", min_anchor=8, duplicates=False, junctions_only=True)
    """
    filters = ReadFilters(
        unique, secondary, supplementary, qc_failed, duplicates, min_mapq, min_anchor, pairs_once, strandedness
    )
    check_choice("junctions_only", junctions_only, (True, False))
    check_choice("novel_sites", novel_sites, (True, False))
    check_number("novel_min_reads", novel_min_reads, 1, integer=True)
    n_jobs = resolve_n_jobs(n_jobs)
    window = None if region is None else parse_region(region)
    genome = None if genome is None else str(Path(genome).expanduser().absolute())
    if genome is not None and not Path(genome).is_file():
        raise FileNotFoundError(
            f"genome={genome!r} does not exist. Pass the FASTA file that the reads were aligned to."
        )
    paths = find_files(bams)
    cells = pd.Index(list(paths), dtype=str)
    min_cells = default_min_cells(len(cells)) if novel_min_cells is None else novel_min_cells
    check_number("novel_min_cells", min_cells, 1, integer=True)
    table = match_obs(obs, cells)
    files = inspect_files(list(paths.values()), genome, needs_index=window is not None)
    annotation = None if gtf is None else read_annotation(gtf)
    known = None if annotation is None else annotation.genes["chrom"].drop_duplicates().tolist()
    sources, chroms, window = plan_sources(files, known, filters, window)

    with_depth = annotation is not None and not junctions_only
    junction, kept = junction_pass(sources, cells, chroms, annotation, keep=with_depth, n_jobs=n_jobs)
    _report(junction, filters, annotated=annotation is not None)
    modalities = {"junction": junction}
    params: dict[str, object] = {"genome": genome, "region": region}
    if annotation is not None and with_depth:
        novel = None
        if novel_sites:
            novel = supported_novel_junctions(junction, novel_min_reads, min_cells)
            params |= {"novel_min_reads": novel_min_reads, "novel_min_cells": min_cells}
        blocks = list(zip(sources, kept, strict=True))
        rna, exon = depth_pass(blocks, cells, chroms, annotation, novel=novel, region=window, n_jobs=n_jobs)
        _report_genes(rna, exon, junction, filters)
        modalities = {"rna": rna, "junction": junction, "exon": exon}
    mdata = new_mudata(modalities, obs=table, annotation=annotation)
    set_sources(mdata, paths, filters, **params)
    return mdata


def _report(junction: AnnData, filters: ReadFilters, *, annotated: bool) -> None:
    """Say what was read and skipped, and warn about what looks wrong."""
    total = junction.obs.sum()
    skipped = ", ".join(f"{total[name]:,} {reason}" for name, reason in _SKIPPED.items() if total[name]) or "none"
    if not total["reads_counted"]:
        warn(f"No read was counted in any file (skipped: {skipped}). Check the files, the filters and region=.")
        return
    share = check_annotated_share(junction) if annotated else None
    empty = junction.obs_names[junction.obs["reads_counted"] == 0]
    info(
        f"Counted {total['reads_counted']:,} reads of {junction.n_obs:,} cells (skipped: {skipped}): "
        f"{junction.n_vars:,} junctions"
        + (f", with {share:.0%} of their reads annotated." if annotated and junction.n_vars else ".")
        + (f" {len(empty):,} cells have no reads ({examples(empty)})." if len(empty) else "")
    )
    if not junction.n_vars:
        warn("No counted read is spliced. Check that the aligner is splice-aware and was given a genome.")
    if filters.unique and total["reads_doubtful"]:
        warn(
            f"{total['reads_doubtful']:,} reads have no NH tag and a mapping quality of 3 or less. They were counted "
            "as unique, but may map to several places. Pass min_mapq=4 to skip them."
        )


def _report_genes(rna: AnnData, exon: AnnData, junction: AnnData, filters: ReadFilters) -> None:
    in_genes = int(rna.layers["counts"].sum())
    info(
        f"{in_genes:,} fragments lie in the exons of {rna.n_vars:,} genes, cut into {exon.n_vars:,} parts "
        f"({exon.var['novel'].sum():,} with a novel border)."
    )
    if filters.strandedness != "unstranded" and 10 * in_genes < junction.obs["reads_counted"].sum():
        warn(f"Few reads lie in genes on the strand that strandedness={filters.strandedness!r} gives them. Check it.")
