"""Timing and reporting shared by the benchmarks. Import it before NumPy: it pins the libraries to one thread."""

import os
import resource
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def _cpu():
    usages = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def cpu_seconds(call, repeats=3):
    """CPU seconds of the first call and the least of `repeats` warm ones, finished child processes included."""
    times = []
    for _ in range(repeats + 1):
        start = _cpu()
        call()
        times.append(_cpu() - start)
    return times[0], min(times[1:] or times)


def peak_gb():
    """Peak resident memory of this process."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def data_folder(variable):
    """The folder that SCSPLICE_WORKLOADS or SCSPLICE_REFERENCE names."""
    if not Path(os.environ.get(variable, "/nonexistent")).is_dir():
        sys.exit(f"Set {variable} to the folder that holds this benchmark's data.")
    return Path(os.environ[variable])


def print_table(header, rows):
    """Print a Markdown table, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
