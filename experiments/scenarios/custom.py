"""A scenario from a plain function."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from itertools import product
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks

Truth: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Scenario:
    """A scenario whose sample comes from a plain function. Any object with the same attributes will do.

    Parameters
    ----------
    sample : callable
        A function that takes a random generator, and returns one sample.
    truth : float, array_like, mapping or callable
        The true value, or one for each of `times`. A mapping names several estimands. A function is given
        the labels that it names.
    labels : mapping, optional
        The columns that tell this scenario from the others in the summary.
    times : array_like, optional
        The points at which a curve is estimated, passed to each method that takes `times`.
    arguments : mapping, optional
        Further keywords, passed to each method that takes them.
    truth_se : float, array_like or mapping, default 0
        The truth's own standard error, if it was simulated.

    Examples
    --------
    >>> Scenario(lambda rng: rng.normal(3, 1, size=10), truth=3, labels={"n": 10}).labels
    {'n': 10}
    """

    sample: Callable[[np.random.Generator], object]
    _: KW_ONLY
    truth: Truth | Callable[..., Truth]
    labels: Mapping[str, object] = field(default_factory=dict)
    times: ArrayLike | None = None
    arguments: Mapping[str, object] = field(default_factory=dict)
    truth_se: Truth = 0.0

    @classmethod
    def grid(
        cls,
        sample: Callable[..., object],
        factors: Mapping[str, Iterable[object]],
        *,
        truth: Truth | Callable[..., Truth],
        **options: Any,
    ) -> list[Self]:
        """Make a scenario for every combination of some factors.

        Parameters
        ----------
        sample : callable
            A function that takes a random generator, and then the factors by name.
        factors : mapping
            Each factor's values. They become the scenarios' labels.
        truth : float, array_like, mapping or callable
            As for `Scenario`.
        **options
            The other arguments of `Scenario`.

        Returns
        -------
        list of Scenario

        Examples
        --------
        >>> def draw(rng, n, mu):
        ...     return rng.normal(mu, 1, n)
        >>> Scenario.grid(draw, {"n": [5, 9], "mu": [0, 1]}, truth=lambda mu: mu)[1].labels
        {'n': 5, 'mu': 1}
        """
        points = (
            dict(zip(factors, values, strict=True))
            for values in product(*(checks.sequence(*factor) for factor in factors.items()))
        )
        return [cls(partial(sample, **point), truth=truth, labels=point, **options) for point in points]
