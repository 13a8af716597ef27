import mudata
import numpy as np
import pandas as pd
import pytest
from long_read_objects import from_classes, from_tables

import scsplice as ss
from scsplice._data._container import new_mudata
from scsplice._data._counts import count_modality
from scsplice._data._psi import psi_modality


def dense(adata, layer="counts"):
    return adata.to_df(layer)


@pytest.fixture
def mdata():
    rng, cells = np.random.default_rng(0), [f"c{i}" for i in range(40)]
    forms = rng.poisson(4, (2, 40, 3))
    psi = psi_modality(*forms, cells, pd.DataFrame(index=list("xyz")), method="table", min_reads=1)
    rna = count_modality(rng.poisson(3, (39, 2)), cells[:0:-1], pd.DataFrame(index=["g", "h"]))
    rna.obsm["X_pca"] = rng.normal(size=(39, 2))
    obs = pd.DataFrame({"type": list("a" * 28 + "b" * 10 + "cc"), "donor": list("de" * 20), "time": range(40)}, cells)
    return new_mudata({"psi": psi, "rna": rna}, obs=obs.assign(tissue="brain"))


def test_random_pools_sum_counts_by_cell_name(mdata, tmp_path):
    pools = ss.pp.pool_cells(mdata, "type", size=5)
    assert pools.obs["type"].value_counts().to_dict() == {"a": 6, "b": 3, "c": 2}
    assert set(pools.obs) == {"type", "n_cells", "tissue"}
    of = pools.uns["pools"]["members"].astype(str).set_index("cell")["pool"]
    np.testing.assert_array_equal(dense(pools["rna"]), dense(mdata["rna"]).groupby(of).sum())
    included, excluded = (dense(mdata["psi"], form).groupby(of).sum() for form in ("inclusion", "exclusion"))
    np.testing.assert_allclose(pools["psi"].X, included / (included + excluded), rtol=1e-6)
    np.testing.assert_allclose(pools["rna"].obsm["X_pca"], mdata["rna"].obsm.to_df().groupby(of).mean())
    assert ss.pp.pool_cells(mdata, "type", size=5).uns["pools"]["members"].equals(pools.uns["pools"]["members"])
    pools.write(tmp_path / "pools.h5mu")
    assert not mudata.read_h5mu(tmp_path / "pools.h5mu").uns["pools"]["overlapping"]


def test_several_columns(mdata):
    sizes = ss.pp.pool_cells(mdata, ["type", "donor"]).obs["n_cells"]
    assert sizes.to_dict() == {"a_d": 14, "a_e": 14, "b_d": 5, "b_e": 5, "c_d": 1, "c_e": 1}


def test_trimmed_windows(mdata):
    pools = ss.pp.pool_cells(mdata, pseudotime="time", size=10, step=10, trim=0.1)
    assert pools.obs["time"].tolist() == [8.5, 18.5, 28.5]


def test_overlapping_pools_are_not_tested(mdata):
    pools = ss.pp.pool_cells(mdata, "type", n_neighbors=1, use_rep="X_pca")
    with pytest.raises(ValueError, match="share cells"):
        ss.tl.differential_splicing(pools, "type")
    with pytest.warns(UserWarning, match="share cells"):
        ss.tl.find_markers(pools, "type")


def test_sashimi_of_pools():
    var = pd.DataFrame({"chrom": "chr1", "start": [101, 101, 301], "end": [200, 400, 400], "strand": "+"}, list("jkl"))
    mdata = new_mudata({"junction": count_modality(np.full((6, 3), 5), list("abcdef"), var)})
    mdata.obs["type"] = list("xxxyyy")
    mdata.uns["reads"] = {"unit": "reads", "files": pd.DataFrame({"path": "gone.bam"}, mdata.obs_names)}
    pools = ss.pp.pool_cells(mdata, "type", size=1)
    assert pools.uns["reads"] == {"unit": "reads"}
    ss.pl.sashimi(pools, "chr1:50-450", groupby="type", show=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "Say how"), ({"size": 0}, "size"), ({"step": 2}, "windows"), ({"pseudotime": "time", "size": 50}, "Too few")],
)
def test_bad_options(mdata, options, message):
    with pytest.raises(ValueError, match=message):
        ss.pp.pool_cells(mdata, **options)


def test_psi_without_counts_is_left_out(mdata):
    del mdata["psi"].layers["inclusion"]
    with pytest.warns(UserWarning, match="never averaged"):
        assert list(ss.pp.pool_cells(mdata, "type").mod) == ["rna"]


def test_concat_unites_classes_of_equal_transcript_sets():
    transcripts = pd.DataFrame({"gene_id": "g"}, index=["s", "t"])
    one = from_classes(transcripts, pd.DataFrame({"s": [1], "s,t": [2]}, ["a"]))
    two = from_classes(transcripts, pd.DataFrame({"t,s": [3], "t": [4]}, ["b"]))
    assert dense(ss.concat([one, two])["tcc"]).to_numpy().tolist() == [[1, 2, 0], [0, 3, 4]]
    two.uns["transcripts"] = transcripts.iloc[:1]
    with pytest.raises(ValueError, match="different transcript sets"):
        ss.concat([one, two])


@pytest.fixture
def e18(reference):
    folder = reference / "isosceles/input/e18"
    mdata = from_tables(folder / "transcripts.tsv.gz", folder / "tcc.tsv.gz")
    cells = pd.read_table(folder / "cells.tsv.gz", index_col=0).loc[mdata.obs_names]
    mdata.obs["glut_1"], mdata.obsm["X_umap"] = cells["glut_1"], cells[["umap_1", "umap_2"]].to_numpy()
    return mdata


def test_pools_match_isosceles(e18, reference):
    def expected(name):
        return pd.read_table(reference / f"isosceles/expected/e18/{name}.tsv.gz", index_col=0)

    near = ss.pp.pool_cells(e18, n_neighbors=10, use_rep="X_umap")
    np.testing.assert_array_equal(dense(near["tcc"]).T, expected("knn10_tcc"))
    windows = ss.pp.pool_cells(e18, pseudotime="glut_1", size=30, step=15)
    np.testing.assert_array_equal(dense(windows["tcc"]).T, expected("glut_1_window_tcc"))
    assert list(windows.obs_names) == list(expected("glut_1_windows").index)
    np.testing.assert_allclose(windows.obs["glut_1"], expected("glut_1_windows")["pseudotime"], rtol=1e-8)


def test_estimates_are_joined_but_not_pooled(e18):
    ss.tl.quantify_psi(e18, method="isoform")
    with pytest.warns(UserWarning, match="quantify_transcripts"):
        assert list(ss.pp.pool_cells(e18, size=50).mod) == ["tcc"]
    joined = ss.concat([e18[:400].copy(), e18[400:].copy()])
    for name in ("tcc", "transcript", "psi"):
        pd.testing.assert_frame_equal(joined[name].to_df(), e18[name].to_df(), check_names=False)
        assert set(joined[name].var) == set(e18[name].var)
