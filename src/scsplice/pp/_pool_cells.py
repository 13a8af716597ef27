"""Pooling cells by group, along pseudotime, or with their neighbours."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from mudata import MuData

from .._checks import as_list, check_number
from .._data._container import check_mudata
from .._data._lookup import get_column, get_groups
from .._data._neighbors import neighbor_lists
from .._data._pooling import pooled_object
from .._data._storable import storable_frame, storable_params
from .._logging import examples, info, warn
from .._stats._pools import membership, pool_means, random_pools, windows

_Pools = list[tuple[str, np.ndarray]]


def pool_cells(
    mdata: MuData,
    groupby: str | Iterable[str] | None = None,
    *,
    size: int | None = None,
    pseudotime: str | None = None,
    step: int | None = None,
    trim: float = 0.0,
    n_neighbors: int | None = None,
    use_rep: str | None = None,
    random_state: int = 0,
) -> MuData:
    """Sum the counts of cells into pools, and compute PSI from the sums.

    Parameters
    ----------
    mdata
        The object, which is not changed.
    groupby
        One or several columns of ``obs``. No pool mixes their groups, and cells without a label are left out.
    size
        Cells per pool. A group of ``c`` cells is dealt at random into ``max(3, round(c / size))`` pools, and at most
        ``c``. ``None`` gives one pool per group, or windows of 30 cells.
    pseudotime
        A numeric column of ``obs``: pool windows of ``size`` cells along it. Cells past the last window are left out.
    step
        Cells between the starts of two windows; by default half of ``size``.
    trim
        The share of cells to leave out at each end of pseudotime.
    n_neighbors
        Pool each cell with this many of its nearest other cells.
    use_rep
        The latent space in which to find them; by default scanpy's graph is used.
    random_state
        The seed of the random pools.

    Returns
    -------
    A new MuData with a row per pool, the annotation, the events and the transcript set, and with

    ``obs``
        The grouping columns, ``n_cells``, the mean pseudotime, and columns that are constant within every pool.
    ``obsm``
        The mean of each embedding.
    ``uns["pools"]``
        ``members`` (a table of ``pool`` and ``cell``), ``overlapping`` (whether pools share cells) and ``params``.

    Examples
    --------
    >>> pools = ss.pp.pool_cells(mdata, "cell_type", size=5)  # doctest: +SKIP
    >>> windows = ss.pp.pool_cells(mdata, pseudotime="dpt_pseudotime", size=30, step=15)  # doctest: +SKIP
    """
    check_mudata(mdata)
    keys = [] if groupby is None else list(dict.fromkeys(as_list(groupby)))
    for name, value in {"size": size, "step": step, "n_neighbors": n_neighbors}.items():
        if value is not None:
            check_number(name, value, 1, integer=True)
    check_number("trim", trim, 0, 0.5)
    check_number("random_state", random_state, 0, integer=True)
    if pseudotime is None and (step is not None or trim):
        raise ValueError("step and trim are for windows. Name a column with pseudotime=.")
    if n_neighbors is None and use_rep is not None:
        raise ValueError("use_rep is for pools of neighbours. Give n_neighbors= too.")
    if n_neighbors is not None and (size is not None or pseudotime is not None):
        raise ValueError("n_neighbors cannot be combined with size or pseudotime. Choose one way of pooling.")
    if not keys and size is None and pseudotime is None and n_neighbors is None:
        raise ValueError("Say how to pool: give groupby, size, pseudotime or n_neighbors.")
    cells = mdata.obs_names
    if not cells.is_unique:
        raise ValueError(f"Cell names repeat ({examples(cells[cells.duplicated()])}). Make them unique.")

    labels = pd.DataFrame({key: get_groups(mdata, key, cells) for key in keys}, index=range(len(cells)))
    groups = _groups(labels)
    if n_neighbors is not None:
        pools = _neighborhoods(mdata, groups, n_neighbors, use_rep)
    elif pseudotime is not None:
        time = _time(mdata, pseudotime)
        size = size or 30
        step = step or max(size // 2, 1)
        pools = _windows(groups, time, size, step, trim)
    elif size is not None:
        rng, rank = np.random.default_rng(random_state), cells.argsort().argsort()
        pools = [
            (f"{name or 'pool'}_{i}", pool)
            for name, rows in groups
            for i, pool in enumerate(random_pools(rows[rank[rows].argsort()], size, rng), 1)
        ]
    else:
        pools = groups
    names = pd.Index([name for name, _ in pools], dtype=str)
    if not names.is_unique:
        raise ValueError(f"Different groups give the pool names {examples(names[names.duplicated()])}. Rename them.")

    members = membership([rows for _, rows in pools], len(cells))
    sizes, uses = members.getnnz(axis=1), members.getnnz(axis=0)
    obs = labels.iloc[[rows[0] for _, rows in pools]].set_axis(names).assign(n_cells=sizes.astype(np.int64))
    if pseudotime is not None:
        obs[pseudotime] = pool_means(members, time)
    table = pd.DataFrame({"pool": names.repeat(sizes), "cell": cells[members.indices]})
    result = pooled_object(mdata, members, obs)
    params = {"groupby": keys or None, "size": size, "pseudotime": pseudotime, "step": step, "trim": trim}
    params |= {"n_neighbors": n_neighbors, "use_rep": use_rep, "random_state": random_state}
    result.uns["pools"] = {
        "members": storable_frame(table),
        "overlapping": bool(uses.max() > 1 or mdata.uns.get("pools", {}).get("overlapping", False)),
        "params": storable_params(params),
    }
    info(f"Pooled {(uses > 0).sum():,} of {len(cells):,} cells into {result.n_obs:,} pools. Results are not kept.")
    return result


def _groups(labels: pd.DataFrame) -> _Pools:
    if labels.columns.empty:
        return [("", np.arange(len(labels)))]
    grouped = labels.dropna().groupby(list(labels), observed=True)
    if not (groups := [("_".join(key), rows.index.to_numpy()) for key, rows in grouped]):
        raise ValueError(f"No cell has labels in all of groupby={list(labels)}. Fill them in.")
    return groups


def _time(mdata: MuData, key: str) -> np.ndarray:
    values = get_column(mdata, key, mdata.obs_names, argument="pseudotime")
    if not pd.api.types.is_numeric_dtype(values):
        raise ValueError(f"pseudotime={key!r} does not hold numbers. Pass labels as groupby.")
    return values.to_numpy(np.float64, na_value=np.nan)


def _windows(groups: _Pools, time: np.ndarray, size: int, step: int, trim: float) -> _Pools:
    if step > size:
        raise ValueError(f"step={step} would skip cells between windows of size={size}. Use a step of at most {size}.")
    found = [(name, [rows[window] for window in windows(time[rows], size, step, trim)]) for name, rows in groups]
    short = [name for name, own in found if not own]
    if len(short) == len(groups):
        raise ValueError(f"Too few cells have a pseudotime to fill a window of size={size}. Lower size or trim.")
    if short:
        warn(f"The groups {examples(short)} have too few cells for a window of size={size}, and are left out.")
    return [
        (f"{name or 'Cells'}_{i * step + 1}_{i * step + size}", rows)
        for name, own in found
        for i, rows in enumerate(own)
    ]


def _neighborhoods(mdata: MuData, groups: _Pools, n_neighbors: int, use_rep: str | None) -> _Pools:
    cells, pools = mdata.obs_names, {}
    for _, rows in groups:
        lists = (
            neighbor_lists(mdata, cells[rows], use_rep=use_rep, n_neighbors=n_neighbors)
            if len(rows) > 1
            else [rows[:0]]
        )
        pools.update({row: np.append(row, rows[near[near >= 0]]) for row, near in zip(rows, lists, strict=True)})
    return [(cells[row], pools[row]) for row in sorted(pools)]
