"""Compile a function with Numba, and keep the machine code on disk where that is possible."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """The function, compiled at its first call. It releases the GIL, and divides by zero as NumPy does."""
    return _compile(function, fastmath=False)


def compiled_sums(function: _Function) -> _Function:
    """As `compiled`, but sums may be regrouped, so that several terms are added in one instruction."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, *, fastmath: bool | set[str]) -> _Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return cast(_Function, numba.njit(**options)(function))
