"""One streaming pass over the lines of a GTF or GFF3 file."""

import gzip
import io
import re
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

EXON, CDS, START_CODON, STOP_CODON, TRANSCRIPT, GENE = range(6)
#: Characters in one line. The longest in RefSeq have a few thousand.
MAX_LINE = 2**20
#: The last position that a BAM file can hold.
MAX_POSITION = 2**31 - 1

_PARTS = {"exon": EXON, "CDS": CDS, "start_codon": START_CODON, "stop_codon": STOP_CODON}
_GTF_KINDS = {**_PARTS, "transcript": TRANSCRIPT, "mRNA": TRANSCRIPT, "gene": GENE}
_GFF_LEAVES = {"five_prime_UTR", "three_prime_UTR", "UTR", "intron", "match", "cDNA_match", "biological_region"}
_STRANDS = {"+": "+", "-": "-", ".": ".", "?": "."}
_GFF_ATTRIBUTE = re.compile(r'\s*[^\s=;"]+=')


class Attributes:
    """Take the first of some attributes that has a value out of column 9."""

    def __init__(self, *names: str, gff: bool) -> None:
        # The name leads the pattern, as a literal prefix is searched for several times faster than a boundary.
        template = r"{0}(?<![^; \t]{0})=([^;]*)" if gff else r'{0}(?<![^; \t]{0})[ \t]+(?:"([^"]*)"|([^\s;"]+))'
        self._searches = [re.compile(template.format(name)).search for name in names]

    def __call__(self, text: str) -> str:
        """Get the value, or an empty string."""
        for search in self._searches:
            if (found := search(text)) and (value := found[found.lastindex or 0].strip()):
                return value
        return ""


@dataclass
class Scan:
    """What the lines of a file say, before any of it is joined up."""

    gff: bool = False
    #: ``(id, chrom, strand)`` of each transcript, to its number.
    transcripts: dict[tuple[str, str, str], int] = field(default_factory=dict)
    #: Column 9 for each transcript: of its own line in a GTF that has one, else of its first part.
    attributes: list[str] = field(default_factory=list)
    #: Column 2 for each transcript.
    sources: list[str] = field(default_factory=list)
    #: ``(id, chrom)`` to column 9, for gene lines in GTF and for whatever can be a parent in GFF3.
    parents: dict[tuple[str, str], str] = field(default_factory=dict)
    #: ``transcript, kind, start, end, phase`` of each exon, CDS piece and codon, one after another.
    parts: array = field(default_factory=lambda: array("i"))


def _chunks(path: Path) -> Iterator[list[str]]:
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            encoding = "utf-16" if stream.peek(2)[:2] in {b"\xff\xfe", b"\xfe\xff"} else "utf-8-sig"
            with io.TextIOWrapper(stream, encoding, "replace") as text:
                rest, n_lines = "", 0
                while chunk := text.read(MAX_LINE // 4):
                    lines = chunk.split("\n")
                    lines[0] = rest + lines[0]
                    if len(lines[0]) > MAX_LINE:
                        raise _bad_line(path, n_lines + 1, lines[0], f"it is longer than {MAX_LINE:,} characters")
                    rest = lines.pop()
                    n_lines += len(lines)
                    yield lines
                yield [rest]
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is truncated or corrupt ({error}). Download or copy it again.") from error


def _bad_line(path: Path, number: int, line: str, cause: str) -> ValueError:
    return ValueError(
        f"{path}, line {number}: {cause} ({line[:100]!r}). "
        "Check that this is a complete GTF or GFF3 file, plain or gzipped, and mend or remove the line."
    )


def _is_gff(path: Path) -> bool:
    for line in chain.from_iterable(_chunks(path)):
        fields = line.split("\t", 8)
        if len(fields) == 9 and line[0] != "#" and len(fields[8].strip()) > 1:
            return _GFF_ATTRIBUTE.match(fields[8]) is not None
        if len(fields) < 9 and line.strip() and not line.startswith(("#", "track ", "browser ")):
            break
    return False


def scan_file(path: Path) -> Scan:
    """Read and check every line."""
    scan = Scan(gff=_is_gff(path))
    gff, numbers, add_part = scan.gff, scan.transcripts, scan.parts.fromlist
    owner_name = "Parent" if gff else "transcript_id"
    get_owner, get_id = Attributes(owner_name, gff=gff), Attributes("ID" if gff else "gene_id", gff=gff)
    get_kind, phases = (_PARTS if gff else _GTF_KINDS).get, {"1": 1, "2": 2}

    for number, line in enumerate(chain.from_iterable(_chunks(path)), start=1):
        try:
            chrom, source, feature, first, last, _, sign, phase, text = line.split("\t", 8)
        except ValueError:
            if line.startswith(("##FASTA", ">")) and gff:
                break
            if not line.strip() or line.startswith(("#", "track ", "browser ")):
                continue
            raise _bad_line(path, number, line, "it does not have 9 columns separated by tabs") from None
        kind = get_kind(feature)
        if line[0] == "#" or (kind is None and (not gff or feature in _GFF_LEAVES)):
            continue
        if kind is None or kind == GENE:
            if name := get_id(text):
                scan.parents[name, chrom] = text
            continue

        try:
            start, end, strand = int(first), int(last), _STRANDS[sign]
        except ValueError:
            raise _bad_line(path, number, line, "start and end are not whole numbers") from None
        except KeyError:
            raise _bad_line(path, number, line, f"the strand {sign!r} is not '+', '-' or '.'") from None
        if not 0 < start <= end <= MAX_POSITION:
            raise _bad_line(path, number, line, f"positions must satisfy 1 <= start <= end <= {MAX_POSITION:,}")
        owners = get_owner(text)
        if not owners:
            if kind == EXON:
                raise _bad_line(path, number, line, f"the exon has no {owner_name}")
            continue
        for owner in owners.split(",") if gff else (owners,):
            transcript = numbers.get((owner, chrom, strand))
            if transcript is None:
                transcript = numbers[owner, chrom, strand] = len(numbers)
                scan.attributes.append(text)
                scan.sources.append(source)
            if kind == TRANSCRIPT:
                scan.attributes[transcript] = text
            else:
                add_part([transcript, kind, start, end, phases.get(phase, 0)])
    return scan
