import numpy as np
import pandas as pd
import pysam
import pytest
from scipy.special import logit

import scsplice as ss

SMALL = {"n_cells": 180, "n_genes": 16, "n_donors": 6, "capture_efficiency": 0.04}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return ss.datasets.droplet_study(tmp_path_factory.mktemp("study"), n_jobs=2, **SMALL)


@pytest.fixture(scope="module")
def mdata(study):
    tags = {"barcode_tag": "CB", "umi_tag": "UB", "barcodes": study.barcodes}
    return ss.io.read_bam(study.bams, study.gtf, obs=study.cells, unique=False, **tags)


def test_design(study):
    assert isinstance(study, ss.datasets.DropletStudy)
    assert study.obs.groupby("condition", observed=True)["donor"].nunique().tolist() == [3, 3]
    assert (pd.crosstab(study.obs["donor"], study.obs["cell_type"]) == 10).all(axis=None)
    assert study.obs.index.is_unique
    assert 0 < study.obs.index.str[:18].duplicated().sum() < 18


def test_reads_look_like_a_3_prime_library(study):
    with pysam.AlignmentFile(study.bams["donor1"]) as file:
        rows = [{**dict(a.tags), "at": a.pos, "minus": a.is_reverse} for a in file.fetch() if not a.is_secondary]
    reads = pd.DataFrame(rows)
    assert reads["CB"].dropna().str.fullmatch("[ACGT]{16}-1").all()
    assert 0.02 < reads["CB"].isna().mean() < 0.04
    assert 0.9 < reads["CB"].isin(study.barcodes["donor1"].read_text().split()).mean() < 0.96
    assert reads.groupby(["CB", "UB"]).size().mean() == pytest.approx(2, abs=0.1)
    assert reads.duplicated(["CB", "UB", "at"]).any()


def test_counts_are_the_captured_molecules(study, mdata):
    assert mdata.obs_names.tolist() == study.obs.index.tolist()
    assert mdata.obs["condition"].tolist() == study.obs["condition"].tolist()
    counted = mdata["rna"].to_df("counts")[study.molecules.columns].to_numpy()
    # Genes 1 and 12 lose some reads to the copy of their last exon.
    np.testing.assert_array_equal(*(np.delete(x, [0, 11], axis=1) for x in (counted, study.molecules.to_numpy())))


def test_coverage_rises_to_the_3_prime_end(mdata):
    parts = mdata["exon"].var.assign(bases=np.asarray(mdata["exon"].layers["bases"].sum(axis=0)).ravel())
    parts = parts.assign(depth=parts["bases"] / (parts["end"] - parts["start"] + 1)).query("kind == 'exon'")
    for _, gene in parts.groupby("gene_id", observed=True):
        depth = gene["depth"].to_numpy()[:: 1 if gene["strand"].iloc[0] == "+" else -1]
        assert depth[-3:].mean() > 1.5 * depth[:3].mean()


def test_truth_is_as_planted(study):
    treated = study.obs["condition"] == "treated"
    assert set(study.events["effect"]) == {"none", "condition", "cell_type", "expression"}
    for name, event in study.events.iterrows():
        affected = study.obs["cell_type"] == event["marker_of"] if event["marker_of"] else treated
        psi, molecules = study.psi[name], study.molecules[event["gene_id"]]
        assert psi[affected].mean() - psi[~affected].mean() == pytest.approx(event["delta_psi"], abs=0.15)
        assert molecules[treated].mean() / molecules[~treated].mean() == pytest.approx(event["fold_change"], rel=0.4)
    flat = logit(study.psi.loc[:, study.events["effect"] == "none"])
    assert 0.15 < flat.groupby(study.obs["donor"], observed=True).mean().std().mean() < 0.35


def test_reads_show_the_condition_effects(study, mdata):
    mdata = mdata.copy()
    ss.tl.quantify_psi(mdata, min_reads=1)
    place = ["type", "chrom", "start", "end", "strand"]
    truth = mdata["psi"].var.join(study.events.set_index(place)[["effect", "delta_psi"]], on=place)
    planted = truth.query("effect == 'condition'")
    means = ss.get.psi(mdata, planted.index.tolist()).groupby(study.obs["condition"], observed=True).mean()
    assert len(planted) == 3
    assert ((means.loc["treated"] - means.loc["control"]) / planted["delta_psi"] > 0.4).all()


def test_same_files_on_one_core(study, tmp_path):
    again = ss.datasets.droplet_study(tmp_path, n_jobs=1, **SMALL)
    assert all(again.bams[sample].read_bytes() == path.read_bytes() for sample, path in study.bams.items())


@pytest.mark.parametrize("bad", [{"n_donors": 1}, {"n_cells": 5}, {"reads_per_umi": 0.5}, {"donor_sd": -1}])
def test_bad_arguments(tmp_path, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ss.datasets.droplet_study(tmp_path, **bad)
