import numpy as np
import pytest
from modality_cases import expression_study

import scsplice as ss


def test_modality_bars_hold_the_shares():
    mdata = expression_study()
    ss.tl.assign_modality(mdata, "kind")
    ax = ss.pl.modality(mdata, group=["B", "A"], submodalities=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["B", "A"]
    shares = {bars.get_label(): bars.datavalues for bars in ax.containers}
    np.testing.assert_allclose(shares["included"], [500 / 7, 200 / 7])
    np.testing.assert_allclose(sum(shares.values()), 100)
    assert [ax.get_title() for ax in ss.pl.modality(mdata, by="type").axes] == ["A", "B"]
    with pytest.raises(ValueError, match="assign_modality"):
        ss.pl.modality(mdata, key="differential")


def test_relations_are_drawn_and_counted():
    mdata = expression_study()
    with pytest.warns(UserWarning, match="not tested"):
        ss.tl.splicing_vs_expression(mdata)
    ax = ss.pl.splicing_vs_expression(mdata, per_gene=True)
    legend = ["coordinated (1)", "opposing (1)", "isoform switch (1)", "complex (1)", "not tested (2)"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == legend
    np.testing.assert_allclose(ax.collections[1].get_offsets(), [[-2, 0.4]], atol=0.15)
    assert "down" in [text.get_text() for text in ax.texts]
