"""Compile a function with Numba, and keep the machine code on disk where that is possible."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """The function, compiled at its first call. It releases the GIL, and divides by zero as NumPy does."""
    try:
        return cast(_Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return cast(_Function, numba.njit(function, nogil=True, error_model="numpy"))
