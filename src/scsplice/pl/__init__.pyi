from ._embedding import embedding as embedding
from ._psi import psi as psi
from ._sashimi import sashimi as sashimi
