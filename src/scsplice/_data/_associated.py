"""The events that Psix found to follow cell state."""

import numpy as np

from .._checks import check_number
from ._psi import Psi


def associated_events(psi: Psi, key: str, max_qval: float) -> np.ndarray:
    """Get their positions, by falling score."""
    check_number("max_qval", max_qval, 0, 1)
    if f"{key}_qval" not in psi.var:
        raise KeyError(f"mdata[{psi.mod!r}].var has no {key}_qval. Run ss.tl.psix_score first, or name events.")
    score = psi.var[f"{key}_score"].to_numpy()
    found = np.flatnonzero((score > 0) & (psi.var[f"{key}_qval"] <= max_qval))
    return found[np.argsort(-score[found], kind="stable")]
