"""The one way to run blocks of work."""

from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar

import joblib

from ._logging import progress
from ._settings import check_n_jobs, settings

Block = TypeVar("Block")
Result = TypeVar("Result")


def resolve_n_jobs(n_jobs: int | None) -> int:
    """Turn an ``n_jobs`` argument into a number of workers."""
    n_jobs = settings.n_jobs if n_jobs is None else n_jobs
    check_n_jobs(n_jobs)
    return int(n_jobs) if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + int(n_jobs))


def run_blocks(
    function: Callable[[Block], Result],
    blocks: Iterable[Block],
    *,
    n_jobs: int | None,
    desc: str,
    total: int | None = None,
    processes: bool = False,
) -> Iterator[Result]:
    """Yield ``function(block)`` for each block, in order, with a progress bar.

    ``blocks`` is consumed as workers become free, so a generator keeps memory flat. Threads serve work that releases
    the GIL; ask for ``processes`` otherwise. Either way ``function`` and the blocks should be picklable, and neither
    the cut into blocks nor any random seed may depend on ``n_jobs``.
    """
    workers = resolve_n_jobs(n_jobs)
    if isinstance(blocks, Sized):
        total = len(blocks)
    if total is not None:
        workers = min(workers, total)
    results: Iterable[Result]
    if workers <= 1:
        results = map(function, blocks)
    else:
        pool = joblib.Parallel(workers, backend="loky" if processes else "threading", return_as="generator")
        results = pool(joblib.delayed(function)(block) for block in blocks)
    yield from progress(results, desc=desc, total=total)


def slices(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into runs of at most ``size``."""
    size = max(1, size)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]
