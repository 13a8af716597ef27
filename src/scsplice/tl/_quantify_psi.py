"""Turning counts into PSI."""

from collections.abc import Callable
from inspect import signature
from typing import Any, Literal

from mudata import MuData

from .._checks import check_choice, check_number
from .._data._container import set_modality, writable
from .._data._events import set_events
from .._data._psi import add_posterior
from ._psi_junction import junction_psi
from ._psi_outcome import Outcome, report_outcome

#: Each method takes ``mdata``, ``min_reads``, ``keep_empty`` and its own options, whose defaults and checks it holds.
_METHODS: dict[str, Callable[..., Outcome]] = {"junction": junction_psi}
_COUNT_MODALITIES = ("rna", "junction", "exon", "tcc", "transcript")


def quantify_psi(
    mdata: MuData,
    *,
    method: Literal["junction"] = "junction",
    min_reads: float = 10,
    coverage: Literal["total", "junction"] | None = None,
    max_imbalance: float | None = None,
    imbalance_reads: float | None = None,
    intron_exclusion: Literal["own", "spanning"] | None = None,
    independent_introns: bool | None = None,
    posterior: bool = False,
    prior_weight: float | None = None,
    keep_empty: bool = False,
    key_added: str = "psi",
    copy: bool = False,
) -> MuData | None:
    """Compute the percent spliced in (PSI) of each event in each cell.

    If the object has no events yet, they are found as by :func:`scsplice.pp.find_events` with its defaults.
    The share of values present is reported, with a warning if it is below 1%. An option of another method is an error.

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
    coverage
        For ``"junction"``: where ``min_reads`` must be reached. ``"total"`` (the default) adds up both forms.
        ``"junction"`` asks it of every junction of one form, in SE, MXE, A5SS and A3SS events.
    max_imbalance
        For ``"junction"``: mask a value if one junction of an SE or MXE form has this many times the reads of the
        other, or more. By default nothing is masked.
    imbalance_reads
        The reads that the larger junction needs for ``max_imbalance`` to apply; by default ``min_reads``.
    intron_exclusion
        For ``"junction"``: the exclusion reads of a retained intron are those of its ``"own"`` junction (the default),
        or of all junctions ``"spanning"`` it.
    independent_introns
        For ``"junction"``: whether to leave out retained introns that hold a whole exon of an event, or share an end
        with a longer one. By default they stay.
    posterior
        Whether to add the posterior mean of PSI, under a Beta prior at the event's pooled PSI.
    prior_weight
        The number of reads that this prior is worth. By default it is estimated for each event.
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
        PSI from 0 to 1; NaN with fewer than ``min_reads`` reads, or where an option masks it. It is a lazy Dask
        array if it would pass ``settings.max_dense_gb``.
    ``layers["inclusion"]``, ``layers["exclusion"]``
        Each cell's reads for the two forms, never masked.
    ``layers["posterior"]``, ``var["prior_mean"]``, ``var["prior_weight"]``
        With ``posterior=True``. The layer is never masked, and lazy if ``X`` is.
    ``var``
        The columns of :func:`scsplice.get.events`.

    Examples
    --------
    >>> ss.tl.quantify_psi(mdata)
    >>> ss.tl.quantify_psi(mdata, min_reads=3, key_added="psi_shallow")
    >>> ss.tl.quantify_psi(mdata, coverage="junction", max_imbalance=10, posterior=True)
    """
    check_choice("method", method, _METHODS)
    check_number("min_reads", min_reads, 0)
    _check_prior(posterior, prior_weight)
    options = _own_options(
        method,
        coverage=coverage,
        max_imbalance=max_imbalance,
        imbalance_reads=imbalance_reads,
        intron_exclusion=intron_exclusion,
        independent_introns=independent_introns,
    )
    mdata = writable(mdata, copy=copy)
    if key_added in _COUNT_MODALITIES or (key_added in mdata.mod and "inclusion_length" not in mdata[key_added].var):
        raise ValueError(f"key_added={key_added!r} names a modality that is not for PSI. Choose another name.")

    outcome = _METHODS[method](mdata, min_reads=min_reads, keep_empty=keep_empty, **options)
    if posterior:
        add_posterior(outcome.psi, prior_weight)
    set_modality(mdata, key_added, outcome.psi)
    if outcome.new_events is not None:
        set_events(mdata, outcome.new_events)
    report_outcome(outcome, key_added, min_reads)
    return mdata if copy else None


def _own_options(method: str, **options: Any) -> dict[str, Any]:
    """Keep the options that were given, and refuse those of other methods."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        owners = [key for key, function in _METHODS.items() if name in signature(function).parameters]
        if method not in owners:
            raise ValueError(
                f"{name}= is an option of method={' or '.join(map(repr, owners))}, not of {method!r}. Leave it out."
            )
    return given


def _check_prior(posterior: bool, weight: float | None) -> None:
    check_choice("posterior", posterior, (True, False))
    if weight is None:
        return
    if not posterior:
        raise ValueError("prior_weight has no effect without posterior=True. Give both, or neither.")
    check_number("prior_weight", weight, 1e-6, 1e9)
