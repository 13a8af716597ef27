from ._calculate_qc_metrics import calculate_qc_metrics as calculate_qc_metrics
from ._estimate_molecules import estimate_molecules as estimate_molecules
from ._filter_events import filter_events as filter_events
from ._find_events import find_events as find_events
