"""The one way that kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with numba: cached on disk, without the GIL so that threads run it in parallel, with NumPy's errors.

    numba checks only a kernel's own file for changes. After editing a kernel that another file calls, delete the
    ``.nbi`` and ``.nbc`` files in ``__pycache__``.
    """
    if function is None:
        return partial(kernel, **options)
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
