"""Speed, accuracy and calibration of the Psix score. `--large` adds 10,000 cells x 20,000 events."""

import sys
from pathlib import Path

from _measure import cpu_seconds, data_folder, peak_gb, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
import pandas as pd
from psix_cases import from_folder, read
from scipy import sparse
from sklearn.metrics import average_precision_score

import scsplice as ss
from scsplice._data._container import new_mudata
from scsplice._data._psi import psi_modality
from scsplice._stats._likelihood import log_table

PSIX_SECONDS = 378


def score(mdata, **options):
    """One whole call: molecules are estimated and the table is built anew."""
    mdata["psi"].layers.pop("molecules", None)
    log_table.cache_clear()
    ss.tl.psix_score(mdata, n_jobs=1, **options)


def large_case(n_cells=10_000, n_events=20_000, step=500):
    """Reads in about 40% of the entries; every tenth event follows the first of 20 latent dimensions."""
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(n_cells, 20)) * np.r_[5, np.ones(19)]
    forms = [], []
    for _ in range(n_events // step):
        molecules = rng.poisson(rng.lognormal(-0.6, 0.6, step), (n_cells, step))
        logit = rng.normal(size=step) + 0.2 * latent[:, :1] * (np.arange(step) % 10 == 0)
        included = rng.binomial(molecules, 1 / (1 + np.exp(-logit)))
        for form, mean in zip(forms, (8 * included, 4 * (molecules - included)), strict=True):
            form.append(sparse.csc_matrix(rng.poisson(mean).astype(np.int32)))
    forms = [sparse.hstack(form, format="csc") for form in forms]
    var = pd.DataFrame({"inclusion_length": 2}, index=[f"e{i}" for i in range(n_events)])
    mdata = new_mudata({"psi": psi_modality(*forms, map(str, range(n_cells)), var, method="table", min_reads=10)})
    mdata.obsm["X_pca"] = latent
    return mdata


def main(large=False):
    ss.settings.verbosity = 1
    folder = data_folder("SCSPLICE_WORKLOADS") / "psix"
    mdata, rows = from_folder(folder), []
    for likelihood, repeats in (("table", 2), ("exact", 0)):
        _, seconds = cpu_seconds(lambda likelihood=likelihood: score(mdata, likelihood=likelihood), repeats)
        var = mdata["psi"].var.dropna(subset="psix_score")
        changes = read(folder / "truth.tsv").loc[var.index, "changes"] == 1
        rows.append(
            [
                likelihood,
                seconds,
                f"{PSIX_SECONDS / seconds:.0f}x",
                average_precision_score(changes, var["psix_score"]),
                f"{(var['psix_pval'][~changes] < 0.05).mean():.1%}",
                f"{(~changes[(var['psix_qval'] <= 0.05) & (var['psix_score'] > 0)]).mean():.1%}",
            ]
        )
    print_table(["Likelihood", "CPU s", "Against Psix", "AUPRC", "Flat exons at p < 0.05", "False discoveries"], rows)
    if large:
        mdata = large_case()
        seconds, _ = cpu_seconds(lambda: score(mdata), 0)
        row = ["10,000 x 20,000", int(mdata["psi"].var["psix_score"].count()), seconds, peak_gb()]
        print()
        print_table(["Cells x events", "Events scored", "CPU s", "Peak GB, with the data"], [row])


if __name__ == "__main__":
    main(large="--large" in sys.argv)
