"""The ``obs=`` and ``var=`` arguments of the readers: a user's table, aligned by name."""

from os import PathLike
from typing import TypeAlias

import pandas as pd

from .._data._storable import storable_frame
from .._logging import examples, info, warn
from .._tables._table import infer_types, read_table

ObsLike: TypeAlias = pd.DataFrame | str | PathLike[str]


def match_obs(
    obs: ObsLike | None, cells: pd.Index, *, argument: str = "obs", unit: str = "cell"
) -> pd.DataFrame | None:
    """Align the user's table to ``cells``. Its key is the index or the column that names the most of them."""
    if obs is None:
        return None
    cells = pd.Index(cells)
    keys: dict[str | None, pd.Index] = {}
    if isinstance(obs, pd.DataFrame):
        source, table = argument, obs
        # Row numbers are the last resort, since cells may be named by numbers too.
        if not isinstance(obs.index, pd.RangeIndex):
            keys[None] = obs.index.to_flat_index()
    else:
        source, table = f"{argument}={str(obs)!r}", read_table(obs)
        if cells.isin(table.columns[:1]).any():
            raise ValueError(f"{source} starts with the {unit} {table.columns[0]!r}. Add a header row above it.")
    keys |= {column: pd.Index(values) for column, values in table.items()}
    if isinstance(obs, pd.DataFrame):
        keys.setdefault(None, obs.index)
    keys = {column: names.astype(str) for column, names in keys.items()}
    column = max(keys, key=lambda column: cells.isin(keys[column]).sum())
    names = keys[column]
    found, used = cells.isin(names), names.isin(cells)
    if not found.any():
        raise ValueError(
            f"No {unit} of {source} ({examples(names)}) is among the {unit}s read ({examples(cells)}). "
            "Key the table by the same names."
        )
    if (repeated := names[names.duplicated() & used]).size:
        raise ValueError(f"{source} has several rows for {examples(repeated)}. Keep one row per {unit}.")
    if not found.all():
        warn(f"{source} has no row for {(~found).sum()} of {len(cells)} {unit}s ({examples(cells[~found])}).")
    if not used.all():
        info(f"{(~used).sum()} rows of {source} name no {unit} that was read.")
    table = (table if column is None else table.drop(columns=column))[used]
    if not isinstance(obs, pd.DataFrame):
        table = infer_types(table, obs)
    return storable_frame(table.set_axis(names[used]).reindex(cells))
