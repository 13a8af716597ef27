import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which is not part of the repository."""
    folder = os.environ.get("SCSPLICE_REFERENCE")
    if not folder:
        pytest.skip("needs reference data: set SCSPLICE_REFERENCE")
    if not Path(folder).is_dir():
        pytest.fail(f"SCSPLICE_REFERENCE={folder} is not a folder")
    return Path(folder).resolve()


@pytest.fixture
def round_trip(tmp_path):
    """Write a MuData and read it back."""
    import mudata

    def write_and_read(mdata, suffix="h5mu"):
        path = tmp_path / f"round_trip.{suffix}"
        if suffix == "zarr":
            mdata.write_zarr(path)
            return mudata.read_zarr(path)
        mdata.write(path)
        return mudata.read_h5mu(path)

    return write_and_read
