from ._find_markers import find_markers as find_markers
from ._psix_score import psix_score as psix_score
from ._quantify_psi import quantify_psi as quantify_psi
