"""PSI from the reads on each event's junctions."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .._data._container import modality
from .._data._counts import get_counts
from .._data._events import locations
from .._data._lookup import cell_rows
from .._data._psi import psi_modality
from .._data._single_junctions import match_junctions
from .._genome._events_table import describe_events
from .._genome._intervals import codes, pack, pairs_between
from .._logging import examples, info
from .._stats._totals import column_totals


def junction_psi(mdata: MuData, events: pd.DataFrame, *, min_reads: float, keep_empty: bool) -> AnnData:
    """Make the PSI modality of ``events`` for the cells of the junction modality."""
    junction = modality(mdata, "junction")
    counts, cells = get_counts(junction, "junction"), junction.obs_names
    events, retention, with_depth = _retention(mdata, events, cells)
    features = locations(mdata, "junction")
    including, excluding = (_form_matrix(features, events, form) for form in ("inclusion", "exclusion"))
    inclusion, exclusion = counts @ including, counts @ excluding
    if retention is not None:
        inclusion = inclusion + retention
        if not with_depth.all():
            # Spliced reads alone would pass for PSI 0 in the cells whose introns were not counted.
            retained = (events["type"] == "RI").to_numpy()
            exclusion.data[np.repeat(~with_depth, np.diff(exclusion.indptr)) & retained[exclusion.indices]] = 0
            exclusion.eliminate_zeros()

    seen = column_totals(inclusion)[0] + column_totals(exclusion)[0] > 0
    if not seen.any():
        raise ValueError(
            f"None of the {len(events):,} events ({examples(events.index)}) has a read on its junctions (the counted "
            f"ones are {examples(junction.var_names)}). Check that events and reads are from the same genome build."
        )
    inclusion, exclusion = inclusion.tocsc(), exclusion.tocsc()
    if not (keep_empty or seen.all()):
        info(f"Left out {describe_events(events[~seen])} with no read in any cell.")
        events, inclusion, exclusion = events[seen], inclusion[:, seen], exclusion[:, seen]
    return psi_modality(inclusion, exclusion, cells, events, method="junction", min_reads=min_reads)


def _matches(features: pd.DataFrame, events: pd.DataFrame, end: Any) -> tuple[np.ndarray, np.ndarray]:
    """Pair each event with the features that end at ``end`` on its chromosome, and not on the opposite strand."""
    feature_chrom, chroms = pd.factorize(features["chrom"])
    keys = pack(codes(events["chrom"], chroms), end)
    event, feature = pairs_between(keys, keys, pack(feature_chrom, features["end"]))
    ours, theirs = codes(events["strand"], ["+", "-"])[event], codes(features["strand"], ["+", "-"])[feature]
    agree = (ours == theirs) | (ours < 0) | (theirs < 0)
    return event[agree], feature[agree]


def _selector(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows), dtype=np.int32), (rows, columns)), shape=shape)


def _form_matrix(junctions: pd.DataFrame, events: pd.DataFrame, form: str) -> sparse.csr_matrix:
    """Make the junctions x events matrix that adds up the reads of one form."""
    matrices = []
    for name in (f"{form}1", f"{form}2"):
        event, junction = _matches(junctions, events, events[f"{name}_end"])
        same = events[f"{name}_start"].to_numpy()[event] == junctions["start"].to_numpy()[junction]
        matrices.append(_selector(junction[same], event[same], (len(junctions), len(events))))
    return matrices[0] + matrices[1]


def _borders(parts: pd.DataFrame, events: pd.DataFrame, end: Any) -> np.ndarray:
    """Find the exon part that ends at ``end``, in the event's own gene if several do; -1 if there is none."""
    event, part = _matches(parts, events, end)
    foreign = events["gene_id"].to_numpy(str)[event] != parts["gene_id"].to_numpy(str)[part]
    order = np.lexsort((foreign, event))
    first = order[np.diff(event[order], prepend=-1) > 0]
    found = np.full(len(events), -1)
    found[event[first]] = part[first]
    return found


def _retention(mdata: MuData, events: pd.DataFrame, cells: pd.Index) -> tuple[pd.DataFrame, Any, np.ndarray]:
    """Measure each retained intron: by the fragments that run unspliced over its borders, or else by its mean depth.

    Returns the events that can be measured, their cells x events values (or ``None``), and the cells that have values.
    """
    retained = (events["type"] == "RI").to_numpy()
    exon = mdata.mod.get("exon")
    by_depth = exon is not None and "spanning" not in exon.layers and "bases" in exon.layers
    # The features of `exon` that each event adds up: the intron itself, or the parts that end at its two borders.
    sources = np.full((1 if by_depth else 2, len(events)), -1)
    if retained.any() and exon is not None:
        parts, introns = locations(mdata, "exon").assign(gene_id=exon.var.get("gene_id")), events[retained]
        if by_depth:
            sources[0, retained] = match_junctions(parts, introns)
        else:
            sources[0, retained] = _borders(parts, introns, introns["exclusion1_start"] - 1)
            sources[1, retained] = _borders(parts, introns, introns["exclusion1_end"])
    lacking = retained & (sources < 0).any(axis=0)
    if lacking.any():
        cause = (
            f"mdata['exon'] has no {'depth for' if by_depth else 'counts at the borders of'} their introns."
            if exon is not None
            else "junction counts do not show retention. It is counted by ss.io.read_bam with a GTF, or given to "
            "ss.io.read_junction_table as intron_coverage."
        )
        if lacking.all():
            raise ValueError(f"All {len(events):,} events are retained introns, and {cause}")
        info(f"Left out {lacking.sum():,} RI events: {cause}")
    events, sources, retained = events[~lacking], sources[:, ~lacking], retained[~lacking]
    if exon is None or not retained.any():
        return events, None, np.zeros(len(cells), dtype=bool)

    columns = np.tile(np.flatnonzero(retained), len(sources))
    adding = _selector(sources[:, retained].ravel(), columns, (exon.n_vars, len(events)))
    values = get_counts(exon, "exon", "bases" if by_depth else "spanning") @ adding
    if by_depth:
        values = values.astype(np.float64)
        values.data /= (events["end"] - events["start"] + 1).to_numpy()[values.indices]
        events = events.assign(inclusion_length=np.where(retained, 1, events["inclusion_length"]))
    rows = cell_rows(exon.obs_names, cells, what="mdata['exon']")
    aligned = _selector(np.flatnonzero(rows >= 0), rows[rows >= 0], (len(cells), exon.n_obs))
    return events, aligned @ values, rows >= 0
