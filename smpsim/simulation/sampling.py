"""What a Monte Carlo answer needs of a simulation: totals over groups of runs, and no paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from smpsim.distributions.base import Distribution
from smpsim.distributions.discrete import Fixed
from smpsim.model.binding import BoundTransition
from smpsim.model.formulas import BoundFormula, BoundVarying
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities.payoff import Payoff


@dataclass(frozen=True)
class Question:
    """What is asked about, apart from the quantity. States are known by their places."""

    target: Bools
    start: int | None = None
    since: float | None = None  # the answer is conditional on the target not having been reached by then
    landmark: int | None = None  # and on being in this state then
    elapsed: float | None = None  # and on having been in it for so long


class Totals(NamedTuple):
    """Run i belongs to the group i modulo the number of groups. A draw is one version of the model."""

    sums: Floats  # draws by groups by payoffs by times
    runs: Floats  # draws by groups: how many met the question's condition
    events: int


class Passages(NamedTuple):
    times: Floats  # draws by runs: D; infinite if it is past the horizon; NaN if the condition failed
    events: int


class Sampler(Protocol):
    """Makes independent runs of one model or system.

    With one seed, run i has the same luck in any version.
    """

    draws: int
    event_budget: float  # for one answer, unless more is asked for
    first_runs: int  # for an answer at a time
    first_long_runs: int
    long_run_events: int  # in each run, at first
    most_long_run_events: int
    is_random: bool

    def totals(self, payoffs: Sequence[Payoff], times: Floats, first: int, count: int, groups: int) -> Totals:
        """The payoffs of `count` runs, numbered from `first`, up to each of some increasing times."""

    def passages(self, horizon: float, first: int, count: int) -> Passages:
        """The time to the target of `count` runs, numbered from `first`."""

    def typical_sojourns(self) -> list[float]:
        """The medians of those distributions that are known in advance."""

    def constant(self, payoff: Payoff) -> Payoff:
        """A named reward as an ordinary payoff, if its rates and amounts are constant."""

    def populations(self) -> dict[str, Payoff]:
        """The number present of each part that has arrivals."""


def medians(transitions: Sequence[BoundTransition]) -> list[float]:
    """The positive, finite medians of those sojourns whose distributions are known in advance."""
    known = [t.sojourn for t in transitions if isinstance(t.sojourn, Distribution)]
    rng = np.random.default_rng(0)
    found = [float(np.median(distribution.sample(rng, 15))) for distribution in known]
    return [median for median in found if 0 < median < np.inf]


def has_chance(
    transitions: Sequence[BoundTransition], first_values: Mapping[str, object], start: Floats
) -> bool:
    """Whether anything is random."""
    families = [
        t.sojourn.family if isinstance(t.sojourn, BoundVarying) else type(t.sojourn)
        for t in transitions
        if t.sojourn
    ]
    return bool(
        any(family is not Fixed for family in families)
        or any(transition.prob for transition in transitions)
        or not all(isinstance(first, BoundFormula) for first in first_values.values())
        or start.max() < 1
    )
