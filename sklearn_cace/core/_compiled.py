"""Compilation of hot loops. Import this only from kernels that load on first use: Numba is slow to import."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile on first call, release the GIL, and keep the machine code on disk if any folder is writable."""
    try:
        return cast(Kernel, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:
        return cast(Kernel, numba.njit(function, nogil=True, error_model="numpy"))
