from ._from_event_tables import from_event_tables as from_event_tables
from ._read_bam import read_bam as read_bam
