"""The ``obs=`` argument of the readers."""

from os import PathLike

import pandas as pd

from .._data._storable import storable_frame
from .._logging import examples, info, warn
from ._table import read_table

ObsLike = pd.DataFrame | str | PathLike[str]


def match_obs(obs: ObsLike | None, cells: pd.Index) -> pd.DataFrame | None:
    """Align the user's cell table to ``cells``. The key is the index or the column that names the most cells."""
    if obs is None:
        return None
    source = "obs" if isinstance(obs, pd.DataFrame) else f"obs={str(obs)!r}"
    table = obs if isinstance(obs, pd.DataFrame) else read_table(obs)
    keys = {None: table.index} if isinstance(obs, pd.DataFrame) else {}
    keys |= {column: pd.Index(table[column]) for column in table}
    keys = {column: names.astype(str) for column, names in keys.items()}
    column = max(keys, key=lambda column: cells.isin(keys[column]).sum())
    names = keys[column]
    found = cells.isin(names)
    if not found.any():
        raise ValueError(
            f"No cell of {source} ({examples(names)}) is among the cells read ({examples(cells)}). "
            "Key the table by the same names."
        )
    if (repeated := names[names.duplicated() & names.isin(cells)]).size:
        raise ValueError(f"{source} has several rows for {examples(repeated)}. Keep one row per cell.")
    table = (table if column is None else table.drop(columns=column)).set_axis(names)
    if not found.all():
        warn(f"{source} has no row for {(~found).sum()} of {len(cells)} cells ({examples(cells[~found])}).")
    if unused := int((~names.isin(cells)).sum()):
        info(f"{unused} rows of {source} name no cell that was read.")
    return storable_frame(table[names.isin(cells)].reindex(cells))
