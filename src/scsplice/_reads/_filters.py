"""Which alignments are counted."""

from dataclasses import dataclass

import numpy as np

from .._checks import check_choice, check_number

STRANDEDNESS = ("unstranded", "forward", "reverse")


@dataclass(frozen=True)
class ReadFilters:
    """The read filters of :func:`scsplice.io.read_bam`, under the same names."""

    unique: bool = True
    secondary: bool = False
    supplementary: bool = False
    qc_failed: bool = False
    duplicates: bool = True
    min_mapq: int = 0
    min_anchor: int = 0
    pairs_once: bool = True
    strandedness: str = "unstranded"

    def __post_init__(self) -> None:
        for name in ("unique", "secondary", "supplementary", "qc_failed", "duplicates", "pairs_once"):
            check_choice(name, getattr(self, name), (True, False))
        check_number("min_mapq", self.min_mapq, 0, 255, integer=True)
        check_number("min_anchor", self.min_anchor, 0, 2**31, integer=True)
        check_choice("strandedness", self.strandedness, STRANDEDNESS)

    def as_array(self) -> np.ndarray:
        """Put the filters in the order that the decoder takes them."""
        allowed = {0x100: self.secondary, 0x200: self.qc_failed, 0x400: self.duplicates, 0x800: self.supplementary}
        banned = sum(flag for flag, keep in allowed.items() if not keep)
        library = STRANDEDNESS.index(self.strandedness)
        return np.array([banned, self.unique, self.min_mapq, self.min_anchor, self.pairs_once, library], np.int64)
