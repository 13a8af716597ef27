"""Turning counts into PSI."""

from typing import Literal

from mudata import MuData

from .._checks import check_choice, check_number
from .._data._container import set_modality, writable
from .._data._events import detect_events, get_events, set_events
from .._genome._events_graph import Rules
from .._genome._events_table import describe_events
from .._logging import info, warn
from ._psi_junction import junction_psi

_COUNT_MODALITIES = ("rna", "junction", "exon", "tcc", "transcript")


def quantify_psi(
    mdata: MuData,
    *,
    method: Literal["junction"] = "junction",
    min_reads: float = 10,
    keep_empty: bool = False,
    key_added: str = "psi",
    copy: bool = False,
) -> MuData | None:
    """Compute the percent spliced in (PSI) of each event in each cell.

    If the object has no events yet, they are found as by :func:`scsplice.pp.find_events` with its defaults.

    Parameters
    ----------
    mdata
        An object with a ``junction`` modality. Retained introns also need the ``exon`` modality.
    method
        ``"junction"`` compares the reads per junction of the two forms. For a retained intron, the inclusion reads are
        the fragments that run unspliced over its two borders, or its mean depth if that was given to
        :func:`scsplice.io.read_junction_table` as ``intron_coverage``.
    min_reads
        Inclusion and exclusion reads, together, that a cell needs for a PSI value.
    keep_empty
        Whether to keep events that have no read in any cell, which are most of those in a whole annotation.
    key_added
        The name of the new modality.
    copy
        Whether to return a changed copy instead of working in place.

    Returns
    -------
    ``None``, or the copy. ``mdata[key_added]`` is a new modality of cells x events with

    ``X``
        PSI from 0 to 1; NaN with fewer than ``min_reads`` reads. It is a lazy Dask array if it would pass
        ``settings.max_dense_gb``.
    ``layers["inclusion"]``, ``layers["exclusion"]``
        Each cell's reads for the two forms, never masked.
    ``var``
        The columns of :func:`scsplice.get.events`.

    Examples
    --------
    >>> ss.tl.quantify_psi(mdata)
    >>> ss.tl.quantify_psi(mdata, min_reads=3, key_added="psi_shallow")
    """
    check_choice("method", method, ("junction",))
    check_number("min_reads", min_reads, 0)
    mdata = writable(mdata, copy=copy)
    if key_added in _COUNT_MODALITIES or (key_added in mdata.mod and "inclusion_length" not in mdata[key_added].var):
        raise ValueError(f"key_added={key_added!r} names a modality that is not for PSI. Choose another name.")

    stored = get_events(mdata)
    events = detect_events(mdata, Rules()) if stored is None else stored
    psi = junction_psi(mdata, events, min_reads=min_reads, keep_empty=keep_empty)
    inclusion, exclusion = psi.layers["inclusion"], psi.layers["exclusion"]
    if max(inclusion.max(), exclusion.max()) < min_reads and (most := (inclusion + exclusion).max()) < min_reads:
        warn(f"Every PSI is missing: no cell has over {most:g} reads for an event. Lower min_reads, or pool cells.")
    set_modality(mdata, key_added, psi)
    if stored is None:
        set_events(mdata, events)
    info(f"Stored PSI of {describe_events(psi.var)} in {psi.n_obs:,} cells as mdata[{key_added!r}].")
    return mdata if copy else None
