from ._droplet_study import droplet_study as droplet_study
from ._plate_study import plate_study as plate_study
