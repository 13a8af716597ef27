"""Uniting the transcript sets and compatibility counts of several long-read objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData

from .._logging import examples
from ._counts import count_modality, get_counts
from ._unite_counts import selector, stack


def common_transcripts(mdatas: Mapping[str, MuData]) -> pd.DataFrame | None:
    """Get the transcript set of the objects that have one. Different sets are an error."""
    tables = {key: mdata.uns["transcripts"] for key, mdata in mdatas.items() if "transcripts" in mdata.uns}
    if not tables:
        return None
    (first, table), *others = tables.items()
    for key, other in others:
        if len(differing := table.index.symmetric_difference(other.index)):
            raise ValueError(
                f"{first!r} and {key!r} have different transcript sets ({examples(differing)}), so their counts cannot "
                "be compared. Read all files in one call of ss.io.read_long_reads, or count each against the same "
                "transcripts without discovery."
            )
    return table.copy()


def unite_classes(parts: Sequence[AnnData]) -> AnnData:
    """Keep every class of any part, by its transcripts: a class that a part lacks had no reads there."""
    keys = [pd.Index([",".join(sorted(str(ids).split(","))) for ids in part.var["transcripts"]]) for part in parts]
    listed = keys[0].append(keys[1:])
    new = ~listed.duplicated()
    var = pd.concat([part.var[["gene_id", "transcripts"]].astype(str) for part in parts])[new]
    if not var.index.is_unique:
        var.index = pd.Index(var["transcripts"].to_numpy())
    selectors = [selector(np.arange(len(own)), listed[new].get_indexer(own), (len(own), len(var))) for own in keys]
    counts = stack([get_counts(part, "tcc") for part in parts], selectors)
    return count_modality(counts, map(str, range(counts.shape[0])), var)


def read_lengths(mdatas: Mapping[str, MuData]) -> dict[str, Any]:
    """Get what the EM needs of ``uns["reads"]``: the mean read length, weighted by counts, and ``barcoded``."""
    counted = [mdata for mdata in mdatas.values() if "tcc" in mdata.mod]
    stored = [mdata.uns.get("reads", {}) for mdata in counted]
    if not stored or not all("mean_read_length" in reads for reads in stored):
        return {}
    weights = [max(get_counts(mdata["tcc"], "tcc").sum(), 1) for mdata in counted]
    return {
        "mean_read_length": float(np.average([reads["mean_read_length"] for reads in stored], weights=weights)),
        "barcoded": any(reads.get("barcoded", False) for reads in stored),
    }
