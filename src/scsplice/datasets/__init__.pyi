from ._droplet_study import DropletStudy as DropletStudy
from ._droplet_study import droplet_study as droplet_study
from ._long_read_study import LongReadStudy as LongReadStudy
from ._long_read_study import long_read_study as long_read_study
from ._plate_study import PlateStudy as PlateStudy
from ._plate_study import plate_study as plate_study
