"""Storing results: one long table with its parameters under ``uns[key]``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from ._storable import storable_frame, storable_params


def store_result(adata: AnnData, key: str, table: pd.DataFrame | None, params: Mapping[str, Any]) -> None:
    """Store a new table, uncopied, and its parameters. A tool that writes only to ``var`` passes no table."""
    check_key(key)
    entry: dict[str, Any] = {"params": storable_params(params)}
    if table is not None:
        entry["table"] = storable_frame(table, copy=False)
        entry["table"].index = pd.RangeIndex(len(table))
    adata.uns[key] = entry


def check_key(key: object) -> None:
    """Refuse a ``key_added`` that cannot be stored. Call it before long work."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key_added={key!r} cannot be stored. Use a non-empty string without '/'.")


def result_keys(adata: AnnData) -> list[str]:
    """List the keys that hold a result table."""
    return [key for key, entry in adata.uns.items() if isinstance(entry, Mapping) and "table" in entry]
