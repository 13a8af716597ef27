import pytest
from gene_models import annotation_of, exon_skipping_data, junction_data

import scsplice as ss


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({"min_reads": 4}, [200, 250]),
        ({"min_cells": 2}, [200, 999]),
        ({"annotated": True}, [200]),
        ({"in_gene": False}, [999]),
        ({"min_length": 100, "max_length": 150, "chroms": "1"}, [200, 250]),
    ],
)
def test_filters(tmp_path, options, ends):
    annotation = annotation_of(tmp_path, {"g": ("+", [[(1, 100), (201, 300)]])})
    mdata = junction_data({(101, 200): [2, 2], (101, 250): [9, 0], (950, 999): [1, 1]}, annotation)
    assert ss.pp.filter_junctions(mdata, **options, copy=True)["junction"].var["end"].tolist() == ends
    assert mdata["junction"].n_vars == 3


def test_events_go_with_their_junctions_and_nothing_left_is_an_error():
    mdata = exon_skipping_data()
    ss.pp.find_events(mdata, types="SE")
    with pytest.raises(ValueError, match="min_cells=5 removes all 8"):
        ss.pp.filter_junctions(mdata, min_reads=11, min_cells=5)
    with pytest.raises(ValueError, match="add_annotation"):
        ss.pp.filter_junctions(mdata, annotated=True)
    ss.pp.filter_junctions(mdata, min_reads=11)
    assert mdata.uns["report"]["filter_junctions"] == {"junctions": 8, "removed_by_min_reads": 1, "events_removed": 1}
    assert len(mdata.uns["events"]) == 2
