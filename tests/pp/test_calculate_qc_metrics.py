import numpy as np
from gene_models import annotation_of, exon_skipping_data, junction_data

import scsplice as ss


def test_junction_metrics(tmp_path):
    annotation = annotation_of(tmp_path, {"g": ("+", [[(1, 10), (21, 30)]])})
    mdata = junction_data({(11, 20): [3, 0, 2], (11, 25): [1, 0, 0]}, annotation)
    ss.pp.calculate_qc_metrics(mdata)
    np.testing.assert_allclose(mdata["junction"].obs, [[4, 2, 75], [0, 0, np.nan], [2, 1, 100]])
    assert mdata["junction"].var[["total_counts", "n_cells"]].to_numpy().tolist() == [[5, 2], [1, 1]]


def test_event_metrics(round_trip):
    mdata = ss.tl.quantify_psi(exon_skipping_data(), copy=True)
    psi = round_trip(ss.pp.calculate_qc_metrics(mdata, copy=True))["psi"]
    assert "n_events" not in mdata["psi"].obs
    assert psi.obs["n_events"].tolist() == [2, 2, 2, 2]
    first = psi.var[["n_cells", "frac_cells", "mean_psi", "std_psi", "total_counts"]].iloc[0]
    np.testing.assert_allclose(first, [3, 0.75, 0.5, np.std([0, 0.5, 1]), 45])
