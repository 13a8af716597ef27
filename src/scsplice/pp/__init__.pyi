from ._add_annotation import add_annotation as add_annotation
from ._add_events import add_events as add_events
from ._add_expression import add_expression as add_expression
from ._calculate_qc_metrics import calculate_qc_metrics as calculate_qc_metrics
from ._estimate_molecules import estimate_molecules as estimate_molecules
from ._filter_events import filter_events as filter_events
from ._filter_junctions import filter_junctions as filter_junctions
from ._find_events import find_events as find_events
