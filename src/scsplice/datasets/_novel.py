"""Choose the isoforms that a simulated annotation leaves out."""

import numpy as np
import pandas as pd

from ._genes import Genome

# What the annotation lacks without the inclusion form, and without the exclusion form.
_MISSING = {
    "SE": ("exon", "junction"),
    "MXE": ("exon", "exon"),
    "RI": ("retained_intron", "junction"),
    "A5SS": ("junction", "junction"),
    "A3SS": ("junction", "junction"),
}


def withhold(genome: Genome, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Withhold one form of ``share`` of the internal events, evenly over their types and the two forms.

    Returns what is novel in each event ("" for nothing), and whether each transcript is withheld.
    """
    types = genome.events["type"]
    internal = types[types.isin(list(_MISSING))]
    internal = internal.iloc[rng.permutation(len(internal))]
    turns: pd.Series = internal.groupby(internal).cumcount().sort_values(kind="stable")
    novel, withheld = np.full(len(types), "", object), np.zeros(len(genome.transcripts), bool)
    of_event, inclusion = (genome.transcripts[name].to_numpy() for name in ("event", "inclusion"))
    for event, turn in turns.iloc[: round(share * len(turns))].items():
        novel[event] = _MISSING[types[event]][turn % 2]
        withheld |= (of_event == event) & (inclusion == (turn % 2 == 0))
    return novel, withheld
