"""Result tables."""

from collections.abc import Iterable

import pandas as pd
from mudata import MuData

from .._checks import suggest
from .._data._container import check_mudata, modality
from .._data._lookup import select_groups
from .._data._results import result_keys


def result(
    mdata: MuData, key: str, *, group: str | Iterable[str] | None = None, mod: str | None = None
) -> pd.DataFrame:
    """Get the table that a tool stored, complete and ranked.

    Parameters
    ----------
    mdata
        The object that the tool ran on.
    key
        The tool's ``key_added``, such as ``"markers"``.
    group
        Keep only the rows of these groups.
    mod
        The modality that the tool ran on. The default is ``"psi"``, or else the only one with this result.

    Returns
    -------
    A copy of the table. One with an ``event`` column also gets each event's ``gene_name`` and ``type``. The tool's
    parameters are in ``.attrs["params"]``.

    Examples
    --------
    >>> ss.tl.find_markers(mdata, "cell_type")
    >>> markers = ss.get.result(mdata, "markers")
    """
    check_mudata(mdata)
    keys = {name: result_keys(modality(mdata, name)) for name in (mdata.mod if mod is None else [mod])}
    holders = [name for name in keys if key in keys[name]]
    if not holders:
        for name in keys:
            if f"{key}_score" in mdata.mod[name].var:
                raise KeyError(
                    f"The result {key!r} is not a table but columns of mdata[{name!r}].var. "
                    f"Use mdata[{name!r}].var.sort_values('{key}_score', ascending=False)."
                )
        known = dict.fromkeys(name for names in keys.values() for name in names)
        place = "The object" if mod is None else f"mdata[{mod!r}]"
        raise KeyError(f"{place} has no result table {key!r}; run the tool that makes it first. {suggest(key, known)}")
    if len(holders) > 1 and "psi" not in holders:
        raise ValueError(f"The modalities {holders} each have a result {key!r}. Choose one with mod=.")
    adata = mdata.mod["psi" if "psi" in holders else holders[0]]
    table = adata.uns[key]["table"]
    if group is not None:
        if "group" not in table:
            raise ValueError(f"The result {key!r} has no groups. Leave group= out.")
        table = table[table["group"].isin(select_groups(pd.Categorical(table["group"]), group, argument="group"))]
    table = table.reset_index(drop=True)
    if "event" in table:
        events = pd.Categorical(table["event"])
        for column in ("gene_name", "type"):
            if column in adata.var and column not in table:
                table[column] = adata.var[column].reindex(events.categories).array.take(events.codes, allow_fill=True)
    # Categories are how repeated text is stored; only groups have an order that users want to keep.
    for column in table.columns.drop("group", errors="ignore"):
        if isinstance(table[column].dtype, pd.CategoricalDtype):
            values = table[column].array
            table[column] = values.categories.array.take(values.codes, allow_fill=True)
    table.attrs["params"] = {
        name: value.tolist() if hasattr(value, "tolist") else value for name, value in adata.uns[key]["params"].items()
    }
    return table
