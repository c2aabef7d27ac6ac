"""A scenario from a plain function."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Scenario:
    """A scenario whose `sample(rng)` is a plain function. Any object with the same attributes will do.

    truth: the true value, or one for each of `times`. In your own class it may be a method.
    labels: the columns that tell this scenario from the others in the summary.
    times: the points at which a curve is estimated, passed to each method that takes `times`.
    arguments: further keywords, passed to each method that takes them.
    truth_se: the truth's own standard error, if it was simulated.

    >>> Scenario(lambda rng: rng.normal(3, 1, size=10), truth=3, labels={"n": 10}).labels
    {'n': 10}
    """

    sample: Callable[[np.random.Generator], Any]
    _: KW_ONLY
    truth: ArrayLike
    labels: Mapping[str, Any] = field(default_factory=dict)
    times: ArrayLike | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    truth_se: ArrayLike = 0.0
