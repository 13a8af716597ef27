from ._plate_study import plate_study as plate_study
