"""Summing the modalities of an object over pools of cells."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from .._logging import info, warn
from .._stats._pools import is_constant, pool_means
from ._container import new_mudata
from ._events import get_events, set_events
from ._psi import add_posterior, psi_modality
from ._relocate import is_psi
from ._unite_events import describing, psi_params

_ADDITIVE = ("counts", "bases", "spanning", "spliced", "unspliced", "ambiguous")
_KEPT = ("annotation", "transcripts", "read_structures")
# Made from counts by ss.pp.calculate_qc_metrics or scanpy, and untrue of pools.
_STALE = r"n_cells|n_events|n_genes|n_junctions|n_counts|total_|mean|pct_|log1p_|highly_variable|dispersions|std$"


def pooled_object(mdata: MuData, members: sparse.csr_matrix, obs: pd.DataFrame) -> MuData:
    """Sum ``mdata`` over ``members`` (pools x ``mdata.obs_names``). ``obs`` names and describes the pools."""
    modalities, dropped = {}, []
    for name, adata in mdata.mod.items():
        if reason := _obstacle(mdata, name):
            dropped.append(f"{name!r} {reason}")
            continue
        own = members[:, mdata.obs_names.get_indexer(adata.obs_names)]
        # A pool none of whose cells was measured is absent, which is not the same as having no reads.
        present = own.getnnz(axis=1) > 0
        if present.any():
            pool = _pool_psi if is_psi(adata) else _pool_counts
            modalities[name] = pool(adata, own[present], obs.index[present], name)
        else:
            dropped.append(f"{name!r} has none of the pooled cells.")
    if not modalities:
        raise ValueError(f"There are no counts to pool: {' '.join(dropped)}")
    if dropped:
        warn(f"Left out of the pools: {' '.join(dropped)}")
    modalities = dict(sorted(modalities.items(), key=lambda item: -item[1].n_obs))
    result = new_mudata(modalities, obs=_with_constant_columns(mdata, members, obs))
    result.uns.update({key: deepcopy(mdata.uns[key]) for key in _KEPT if key in mdata.uns})
    if "reads" in mdata.uns:
        result.uns["reads"] = {key: deepcopy(value) for key, value in mdata.uns["reads"].items() if key != "files"}
    if (events := get_events(mdata)) is not None:
        set_events(result, events.copy())
    for name, owner in [(None, mdata), *mdata.mod.items()]:
        target = result.mod.get(name, result)
        rows = obs.index.get_indexer(target.obs_names)
        own = members[rows][:, mdata.obs_names.get_indexer(owner.obs_names)]
        for key, values in owner.obsm.items():
            dense = isinstance(values, np.ndarray | pd.DataFrame) and np.ndim(values) == 2
            if dense and key not in (*mdata.mod, *target.obsm) and np.asarray(values).dtype.kind in "fiu":
                target.obsm[key] = pool_means(own, np.asarray(values))
    return result


def _obstacle(mdata: MuData, name: str) -> str | None:
    adata = mdata[name]
    if "tcc" in mdata.mod and name == "transcript":
        return "must be estimated from the pooled reads: run ss.tl.quantify_transcripts."
    if not is_psi(adata):
        summable = any(layer in adata.layers for layer in _ADDITIVE)
        return None if summable else "has no raw counts: store them in its layers['counts']."
    if "tcc" in mdata.mod and psi_params(adata).get("method") == "isoform":
        return "must be estimated from the pooled reads: run ss.tl.quantify_psi with method='isoform'."
    if "inclusion" not in adata.layers or "exclusion" not in adata.layers:
        return "has PSI without read counts, and PSI is never averaged: give ss.io.from_event_tables the counts."
    return None


def _sum(members: sparse.csr_matrix, layer: Any) -> sparse.csr_matrix:
    counts = sparse.csr_matrix(layer)
    if counts.nnz and int(counts.data.max()) * int(members.getnnz(axis=1).max()) > np.iinfo(np.int32).max:
        members = members.astype(np.int64)
    return (members @ counts).sorted_indices()


def _pool_counts(adata: AnnData, members: sparse.csr_matrix, pools: pd.Index, name: str) -> AnnData:
    layers = {key: _sum(members, adata.layers[key]) for key in _ADDITIVE if key in adata.layers}
    var = adata.var.loc[:, ~adata.var.columns.astype(str).str.match(_STALE)].copy()
    return AnnData(next(iter(layers.values())).astype("float32"), obs=pd.DataFrame(index=pools), var=var, layers=layers)


def _pool_psi(adata: AnnData, members: sparse.csr_matrix, pools: pd.Index, name: str) -> AnnData:
    params = psi_params(adata)
    method, min_reads = str(params.get("method", "table")), params.get("min_reads", 10)
    if method not in ("junction", "table", "isoform") or params.keys() & {"coverage", "max_imbalance"}:
        info(f"{name!r} is now the plain ratio of summed reads. Run ss.tl.quantify_psi again for its model or masks.")
    inclusion, exclusion = (_sum(members, adata.layers[form]) for form in ("inclusion", "exclusion"))
    var = describing(adata.var)
    options = {key: params[key] for key in ("intron_exclusion", "independent_introns") if key in params}
    result = psi_modality(inclusion, exclusion, pools, var, method=method, min_reads=min_reads, **options)
    if params.get("posterior"):
        add_posterior(result, params.get("prior_weight"))
    return result


def _with_constant_columns(mdata: MuData, members: sparse.csr_matrix, obs: pd.DataFrame) -> pd.DataFrame:
    first, columns = members.indices[members.indptr[:-1]], dict(obs.items())
    seen = set(obs)
    for owner in (mdata, *(mdata[name] for name in sorted(mdata.mod, key=lambda name: name != "rna"))):
        for key, values in owner.obs.reindex(mdata.obs_names).items():
            if key in seen or str(key).partition(":")[0] in mdata.mod or pd.Index([str(key)]).str.match(_STALE)[0]:
                continue
            seen.add(key)
            if is_constant(members, pd.factorize(values)[0]):
                columns[key] = values.iloc[first].set_axis(obs.index)
    return pd.DataFrame(columns)
