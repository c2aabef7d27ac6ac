"""The base class of the methods that estimate R = P(stress < strength)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.bounds import check_bound
from estimators.core.estimate import Estimate, as_estimate
from estimators.stress_strength.choice import chosen_family, is_separate
from estimators.stress_strength.families import Family, as_family
from estimators.stress_strength.joint import check_range
from estimators.stress_strength.samples import TwoSamples
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities.intervals import Intervals, not_computed


class Problem(NamedTuple):
    """The data, the family to fit, and whether each sample has its own shape c."""

    samples: TwoSamples
    family: Family
    separate: bool

    @property
    def plain(self) -> bool:
        """Whether θ has a closed form given c, which the quickest methods need."""
        return not (self.separate or self.samples.censored or self.family.form == "normal")


class Answer(NamedTuple):
    """An estimate of R, with its confidence limits, its standard error and any notes."""

    estimate: float
    limits: Floats  # one for each probability asked for
    se: float
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method for R = P(stress < strength)."""

    name: ClassVar[str]
    several_levels: ClassVar[bool] = True
    family: Family | str | None = None
    shapes: str | None = None

    def __post_init__(self) -> None:
        if self.family != "auto":
            as_family(self.family or "weibull")
        is_separate(self.shapes or "common")

    def estimate(
        self,
        samples: TwoSamples,
        *,
        level: ArrayLike = 0.95,
        bound: str = "both",
        seed: Seed = None,
        default_family: Family | str = "weibull",
        default_shapes: str = "common",
    ) -> Estimate:
        """Estimate R = P(stress < strength).

        Parameters
        ----------
        samples : TwoSamples
            The data.
        level : float or array_like, default 0.95
            The confidence levels.
        bound : {"both", "lower", "upper"}
            "lower" gives a one-sided limit.
        seed : int or Generator, optional
            It matters only to the bootstraps and the sampler.
        default_family, default_shapes : optional
            For a method that was given none. A study passes its scenario's.

        Returns
        -------
        Estimate
            Where the method cannot be computed, its numbers are NaN and `note` says why.
        """
        if not isinstance(samples, TwoSamples):
            raise SmpsimError(f"samples must be TwoSamples(stress, strength), not {type(samples).__name__}.")
        check_bound(bound)
        levels = checks.fractions("level", level)
        tails = [(1 - level) / (2 if bound == "both" else 1) for level in levels.tolist()]
        try:
            answer = self._answer_for(
                samples,
                self.family or default_family,
                self.shapes or default_shapes,
                np.array(tails + [1 - tail for tail in tails]),
                seed,
            )
        except NotComputable as why:
            return as_estimate(self.name, not_computed(1, len(levels), str(why)), levels)
        limits = np.minimum(np.maximum(answer.limits, 0.0), 1.0)[None]
        lower, upper = limits[:, : len(levels)], limits[:, len(levels) :]
        lower, upper = (0 * lower if bound == "upper" else lower), (upper**0 if bound == "lower" else upper)
        intervals = Intervals(
            np.array([answer.estimate]), lower, upper, np.array([answer.se]), ["; ".join(answer.notes)]
        )
        return as_estimate(self.name, intervals, levels)

    def _answer_for(
        self, samples: TwoSamples, asked: Family | str, shapes: str, probs: Floats, seed: Seed
    ) -> Answer:
        """Choose the family, check that the data suit it, and estimate R."""
        separate = is_separate(shapes)
        family = chosen_family(asked, samples, separate)
        check_range(family, samples)
        answer = self._answer(Problem(samples, family, separate and family.has_c), probs, seed)
        if asked == "auto":
            answer.notes.append(f"auto chose {family.name}, and the interval does not allow for that choice")
        return answer

    @abstractmethod
    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """The estimate of R, and the limits below which R lies with each of the probabilities `probs`."""
