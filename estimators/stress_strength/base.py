"""What the methods for R share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.estimate import Estimate, as_estimate
from estimators.stress_strength.families import Family, as_family
from estimators.stress_strength.samples import TwoSamples
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, unknown
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities.intervals import Intervals, not_computed


class Answer(NamedTuple):
    estimate: float
    limits: Floats  # one for each probability asked for
    se: float
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method for R = P(stress < strength). `family` is a name or a `Family`. Left out, it is the
    scenario's in a study, and "weibull" elsewhere."""

    name: ClassVar[str]
    several_levels: ClassVar[bool] = True
    family: Family | str | None = None

    def __post_init__(self) -> None:
        as_family(self.family or "weibull")

    def estimate(
        self,
        samples: TwoSamples,
        *,
        level: ArrayLike = 0.95,
        bound: str = "both",
        seed: Seed = None,
        default_family: Family | str = "weibull",
    ) -> Estimate:
        """R with an interval at each `level`. `bound` may be "lower" or "upper" for a one-sided limit."""
        if not isinstance(samples, TwoSamples):
            raise SmpsimError(f"samples must be TwoSamples(stress, strength), not {type(samples).__name__}.")
        if bound not in ("both", "lower", "upper"):
            raise unknown("bound", bound, ["both", "lower", "upper"])
        levels = checks.fractions("level", level)
        tail = (1 - levels) / (2 if bound == "both" else 1)
        try:
            answer = self._answer(
                samples, as_family(self.family or default_family), np.append(tail, 1 - tail), seed
            )
        except NotComputable as why:
            return as_estimate(self.name, not_computed(1, len(levels), str(why)), levels)
        lower, upper = np.clip(answer.limits, 0, 1).reshape(2, 1, -1)
        lower, upper = (0 * lower if bound == "upper" else lower), (upper**0 if bound == "lower" else upper)
        intervals = Intervals(
            np.array([answer.estimate]), lower, upper, np.array([answer.se]), ["; ".join(answer.notes)]
        )
        return as_estimate(self.name, intervals, levels)

    @abstractmethod
    def _answer(self, samples: TwoSamples, family: Family, probs: Floats, seed: Seed) -> Answer:
        """The limits below which R lies with each of the probabilities `probs`."""
