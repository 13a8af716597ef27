"""Reading the events that a plot has a panel for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from mudata import MuData

from .._data._psi import Psi
from ._labels import event_labels

MAX_PANELS = 100


def event_panels(mdata: MuData, events: str | Iterable[str], mod: str) -> tuple[pd.Index, np.ndarray, list[str]]:
    """Get the cells, PSI as events x cells, and a title for each event. An event named twice counts once."""
    source = Psi(mdata, mod)
    positions = pd.unique(source.positions(events))
    if not 0 < len(positions) <= MAX_PANELS:
        raise ValueError(f"events names {len(positions)} events, and each gets a panel. Name 1 to {MAX_PANELS}.")
    return source.cells, source.values(positions).T, event_labels(source.var.iloc[positions], separator="\n")
