"""How a sojourn ends when observation may end first. Every engine uses this definition."""

from typing import overload

import numpy as np

from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints

ROUNDING = 1e-12  # relative


@overload
def observed_end(dest: int, stop: float, limit: float, tolerance: float = ...) -> tuple[int, float]: ...
@overload
def observed_end(
    dest: Ints, stop: Floats, limit: Floats | float, tolerance: float = ...
) -> tuple[Ints, Floats]: ...
def observed_end(
    dest: int | Ints, stop: float | Floats, limit: float | Floats, tolerance: float = ROUNDING
) -> tuple[int | Ints, float | Floats]:
    """The recorded destination and end of a sojourn, or of many, given that observation ends at `limit`.

    A sojourn that would end after the limit is censored at the limit. A transition at the limit is recorded,
    even if rounding has put it later by the relative `tolerance`.
    """
    is_censored = stop > limit * (1 + tolerance)
    # Arithmetic on the mask, since a branch on random data is mispredicted half the time.
    recorded = dest + is_censored * (CENSORED - dest)
    return recorded, np.minimum(stop, limit) if isinstance(stop, np.ndarray) else min(stop, float(limit))
