import numpy as np
import pandas as pd
import pytest

import scsplice as ss

INCLUSION = pd.DataFrame({"e": [20, 2, 0], "f": [0, 5, np.nan]}, index=["a", "b", "c"])
EXCLUSION = pd.DataFrame({"e": [10, 1, 10], "f": [0, 15, 3]}, index=["a", "b", "c"])
PSI = np.array([[0.5, np.nan], [np.nan, 0.25], [0, np.nan]], dtype=np.float32)


@pytest.mark.parametrize("suffix", ["h5mu", "zarr"])
@pytest.mark.parametrize("max_dense_gb", [2, 0])
def test_counts_follow_the_contract(round_trip, monkeypatch, suffix, max_dense_gb):
    monkeypatch.setattr(ss.settings, "max_dense_gb", max_dense_gb)
    mdata = ss.io.from_event_tables(
        inclusion=INCLUSION,
        exclusion=EXCLUSION.iloc[::-1, ::-1],
        inclusion_length=pd.Series({"f": 1, "e": 2}),
        obs=pd.DataFrame({"type": ["CD4/CD8", None, 1]}, index=["c", "b", "a"]),
        var=pd.DataFrame({"chrom": [1, "X"], "start": [5, None]}, index=["e", "f"]),
    )
    assert isinstance(mdata["psi"].X, np.ndarray) == (max_dense_gb > 0)
    for stored in (mdata, round_trip(mdata, suffix)):
        np.testing.assert_array_equal(ss.get.psi(stored), PSI)
        np.testing.assert_array_equal(stored["psi"].layers["inclusion"].toarray(), INCLUSION.fillna(0))
        assert stored.obs["type"].dropna().to_dict() == {"a": "1", "c": "CD4/CD8"}
        assert stored["psi"].var["chrom"].tolist() == ["1", "X"]
        assert stored["psi"].var["start"].tolist() == [5, 0]
        assert stored.uns["format_version"] == 1


def test_psi_and_reads_give_back_the_counts(tmp_path):
    psi = (INCLUSION / (INCLUSION + 2 * EXCLUSION))[["e"]]
    psi.to_csv(tmp_path / "psi.csv")
    mdata = ss.io.from_event_tables(psi=tmp_path / "psi.csv", reads=(INCLUSION + EXCLUSION)[["e"]], inclusion_length=2)
    np.testing.assert_array_equal(mdata["psi"].X, PSI[:, :1])
    np.testing.assert_allclose(ss.get.psi(mdata, layer="inclusion"), INCLUSION[["e"]])
    np.testing.assert_allclose(ss.get.psi(mdata, layer="exclusion"), EXCLUSION[["e"]])


def test_psi_alone_has_no_counts():
    mdata = ss.io.from_event_tables(psi=pd.DataFrame(PSI))
    np.testing.assert_array_equal(mdata["psi"].X, PSI)
    with pytest.raises(KeyError, match="needs read counts"):
        ss.get.psi(mdata, layer="inclusion")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inclusion": INCLUSION}, "Give inclusion= and exclusion="),
        ({"inclusion": INCLUSION, "exclusion": EXCLUSION.T}, "differ in their cells"),
        ({"inclusion": -INCLUSION, "exclusion": EXCLUSION}, "cell 'a', event 'e'"),
        ({"psi": INCLUSION}, "divide percentages"),
        ({"psi": INCLUSION.reset_index()}, "more than numbers"),
        ({"psi": INCLUSION.iloc[[0, 0]]}, "repeats the cell 'a'"),
        ({"psi": INCLUSION / 20, "inclusion_length": [1, 2, 3]}, "one for each of the 2 events"),
        ({"psi": INCLUSION / 20, "exclusion_length": 0}, "must be positive"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.io.from_event_tables(**arguments)
