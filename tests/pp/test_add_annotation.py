import numpy as np
import pandas as pd
import pytest
from alignments import write_genes
from gene_models import junction_data

import scsplice as ss

A, B, C, D = (101, 200), (301, 400), (501, 600), (701, 800)
COUNTS = {(201, 300): [30, 9], (401, 700): [30, 9], (201, 500): [10, 20], (601, 700): [10, 20]}
COUNTS |= {(801, 900): [20, 5], (801, 920): [5, 20]}


def test_equals_reading_with_the_annotation(tmp_path, round_trip):
    gtf = write_genes(tmp_path / "a.gtf", {"g": ("1", "-", [A, B, D, (901, 999)], [A, C, D, (921, 999)])})
    late, early = junction_data(COUNTS), junction_data(COUNTS)
    ss.tl.quantify_psi(late)
    ss.pp.add_expression(late, pd.DataFrame({"g": [1, 2]}, ["0", "1"]))
    for mdata in (late, early):
        ss.pp.add_annotation(mdata, gtf)
    ss.tl.quantify_psi(early)
    late = round_trip(late)

    assert late["junction"].var_names[0] == "1:201-300:-"
    assert late["junction"].var["annotated"].all()
    assert late["rna"].var["gene_id"].tolist() == ["g"]
    assert sorted(late["psi"].var["type"]) == ["A5SS", "MXE"]
    psi = early["psi"][:, late["psi"].var_names]
    np.testing.assert_allclose(late["psi"].X, psi.X, atol=1e-6)
    assert (late["psi"].layers["inclusion"] != psi.layers["inclusion"]).nnz == 0
    assert late["psi"].var.to_numpy().tolist() == psi.var.to_numpy().tolist()
    assert sorted(late.uns["events"].index) == sorted(psi.var_names)
    assert late.uns["report"]["add_annotation"]["strands_filled"] == 6
    with pytest.raises(ValueError, match="already has"):
        ss.pp.add_annotation(late, gtf)


def test_another_genome(tmp_path):
    mdata = junction_data(COUNTS)
    with pytest.raises(ValueError, match=r"'chr1'.*'NC_1'"):
        ss.pp.add_annotation(mdata, write_genes(tmp_path / "a.gtf", {"g": ("NC_1", "+", [A, B])}))
    assert "annotation" not in mdata.uns
    with pytest.warns(UserWarning, match="genome build"):
        ss.pp.add_annotation(mdata, write_genes(tmp_path / "a.gtf", {"g": ("chr1", "+", [(1, 50), (90, 99)])}))
