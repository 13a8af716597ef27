"""The one table reader."""

from os import PathLike

import pandas as pd


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a table with a header."""
    return pd.read_csv(path, sep=None, engine="python")
