import pytest
from gene_models import annotation_of, junction_data
from usage_cases import marvel_case

import scsplice as ss


def test_classes_and_validation(tmp_path, round_trip):
    genes = {
        "a": ("+", [[(1, 100), (201, 300), (401, 500)]]),
        "b": ("-", [[(401, 450), (601, 700)]]),
    }
    spans = [(101, 200), (101, 250), (101, 400), (101, 600), (150, 200), (800, 900)]
    mdata = junction_data({span: [1, 2] for span in spans}, annotation_of(tmp_path, genes))
    ss.pp.annotate_junctions(mdata)
    var = round_trip(mdata)["junction"].var
    assert var["site_class"].tolist() == [
        *("same_gene", "single_unknown", "single_multi", "different_genes", "unknown_single", "unknown_unknown")
    ]
    assert var["end_genes"].dropna().tolist() == ["a", "a|b", "b", "a"]
    assert ss.pp.filter_junctions(mdata, validate=True, copy=True)["junction"].n_vars == 1
    assert ss.pp.filter_junctions(mdata, validate=True, keep_novel=True, copy=True)["junction"].n_vars == 3
    with pytest.raises(ValueError, match="validate=True"):
        ss.pp.filter_junctions(mdata, keep_novel=True)
    with pytest.raises(ValueError, match="type of no annotated gene"):
        ss.pp.filter_junctions(mdata, gene_types="coding")
    with pytest.raises(ValueError, match="add_annotation"):
        ss.pp.annotate_junctions(junction_data({(1, 9): [1]}))


@pytest.mark.parametrize("case", ["droplet_demo", "droplet_sim"])
def test_agrees_with_marvel(reference, case):
    mdata, expected = marvel_case(reference, case)
    ss.pp.annotate_junctions(mdata)
    theirs = expected("junction_annotation")
    ours = mdata["junction"].var.loc[theirs.index]
    for side in ("start", "end"):
        assert ours[f"{side}_genes"].astype(object).fillna("").tolist() == [
            *theirs[f"gene_short_name.{side}"].fillna("")
        ]
    pairs = set(zip(ours["site_class"], theirs["sj.type"], strict=True))
    assert len(pairs) == ours["site_class"].nunique() == theirs["sj.type"].nunique()
    filters = {
        "kept": {},
        "kept_with_novel": {"keep_novel": True},
        "kept_protein_coding": {"gene_types": "protein_coding"},
    }
    for column, options in filters.items():
        kept = ss.pp.filter_junctions(mdata, validate=True, **options, copy=True)
        assert set(kept["junction"].var_names) == set(theirs.index[theirs[column]])
