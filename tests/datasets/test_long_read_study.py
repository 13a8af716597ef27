import numpy as np
import pandas as pd
import pysam
import pytest

import scsplice as ss

SMALL = {"n_cells": 12, "n_genes": 32, "capture_efficiency": 0.02}


def read_table(study):
    """Walk each CIGAR, checking the aligned bases against the genome."""
    rows = []
    with pysam.AlignmentFile(study.bam) as file, pysam.FastaFile(study.genome) as fasta:
        genome = {chrom: fasta[chrom] for chrom in fasta.references}
        for read in file.fetch():
            at, used, introns, bases = read.reference_start, 0, [], read.query_sequence
            for operation, n in read.cigartuples:
                assert n > 0
                if operation == pysam.CMATCH:
                    assert bases[used : used + n] == genome[read.reference_name][at : at + n]
                if operation == pysam.CREF_SKIP:
                    introns.append(f"{at + 1}-{at + n}")
                at += n * (operation not in (pysam.CINS, pysam.CSOFT_CLIP))
                used += n * (operation not in (pysam.CDEL, pysam.CREF_SKIP))
            assert used == len(bases)
            place = {"chrom": read.reference_name, "start": read.reference_start + 1, "end": at}
            rows.append({**dict(read.tags), **place, "introns": ",".join(introns), "cigar": read.cigarstring})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return ss.datasets.long_read_study(tmp_path_factory.mktemp("study"), **SMALL)


@pytest.fixture(scope="module")
def reads(study):
    return read_table(study)


def test_whole_reads_are_the_captured_molecules(study, tmp_path):
    clean = ss.datasets.long_read_study(tmp_path, truncation=0, junction_error=0, indel_rate=0.04, **SMALL)
    molecules = read_table(clean).dropna().drop_duplicates(["CB", "UB"])
    spliced = molecules.query("introns != ''").merge(clean.transcripts.reset_index(), "left", ["chrom", "introns"])
    assert spliced["transcript_id"].notna().all()
    counts = pd.crosstab(spliced["CB"], spliced["transcript_id"]).reindex_like(study.counts).fillna(0)
    np.testing.assert_array_equal(counts, study.counts)

    intronic = molecules.query("introns == ''")
    assert 0.01 < len(intronic) / len(spliced) < 0.035
    for transcript in clean.transcripts.itertuples():
        near = intronic[intronic["chrom"] == transcript.chrom]
        for first, last in (map(int, exon.split("-")) for exon in transcript.exons.split(",")):
            assert not ((near["start"] <= last) & (near["end"] >= first)).any()


def test_reads_have_copies_clips_and_indels(study, reads):
    assert isinstance(study, ss.datasets.LongReadStudy)
    assert set(reads["CB"].dropna()) == set(study.obs.index)
    assert 0.015 < reads["CB"].isna().mean() < 0.045
    assert reads.groupby(["CB", "UB"]).size().mean() == pytest.approx(1.5, abs=0.1)
    assert reads["cigar"].str.fullmatch(r"\d+S\d+M(\d+[IDN]\d+M)*\d+S").all()
    assert 3 < reads["cigar"].str.count("[ID]").mean() < 10


def test_reads_are_truncated_and_misaligned(study, reads):
    true, seen = (table["introns"].str.split(",").explode() for table in (study.transcripts, reads))
    assert 1 - seen[seen != ""].isin(true).mean() == pytest.approx(0.03, abs=0.006)
    for strand, five, three in (("+", 0, -1), ("-", -1, 0)):
        chains = study.transcripts.loc[study.transcripts["strand"] == strand, "introns"].str.split(",")
        own = seen[seen.isin(chains.explode())]
        with_five, with_three = (own.isin(chains.str[end]).groupby(level=0).any().mean() for end in (five, three))
        assert 0.6 < with_five < 0.8 < with_three < 0.97


def test_annotation_lacks_the_novel_transcripts(study):
    gtf = pd.read_csv(study.gtf, sep="\t", header=None)
    listed = set(gtf[8].str.extract(r'transcript_id "(\w+)"')[0].dropna())
    assert listed == set(study.transcripts.query("not novel").index)
    assert set(study.events["novel"]) == {"", "exon", "junction", "retained_intron", "first_exon", "last_exon"}
    np.testing.assert_array_equal(gtf.loc[gtf[2] == "gene", [3, 4]], gene_spans(gtf))


def gene_spans(gtf):
    exons = gtf[gtf[2] == "exon"]
    return exons.groupby(exons[8].str[:20]).agg({3: "min", 4: "max"})


def test_close_acceptors_are_nagnag(study):
    close = study.events.query("end - start == 2").set_index("strand")
    with pysam.FastaFile(study.genome) as fasta:
        assert fasta.fetch(close.chrom["+"], close.start["+"] - 4, close.end["+"]) == "CAGCAG"
        assert fasta.fetch(close.chrom["-"], close.start["-"] - 1, close.end["-"] + 3) == "CTGCTG"


def test_switching_genes_are_those_whose_event_changes(study):
    assert study.genes.query("switches").index.tolist() == study.events.query("changes")["gene_id"].tolist()


def test_same_arguments_give_the_same_file(study, tmp_path):
    assert ss.datasets.long_read_study(tmp_path, **SMALL).bam.read_bytes() == study.bam.read_bytes()


def test_smallest_study(tmp_path):
    study = ss.datasets.long_read_study(tmp_path, n_cells=1, n_genes=1, capture_efficiency=0.001)
    assert len(read_table(study)) >= study.counts.to_numpy().sum()


@pytest.mark.parametrize("bad", [{"n_cells": 0}, {"truncation": 2}, {"indel_rate": 0.1}, {"reads_per_umi": 0.5}])
def test_bad_arguments(tmp_path, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ss.datasets.long_read_study(tmp_path, **bad)
