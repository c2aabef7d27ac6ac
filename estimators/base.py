"""What the first-passage estimators share: the question asked, and the one way of asking it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from estimators.result import Estimate, Intervals, NotComputable, as_estimate
from smpsim import checks
from smpsim.arrays import Bools, Floats, Ints, Seed
from smpsim.errors import SmpsimError
from smpsim.paths import Paths
from smpsim.states import CENSORED, State, Target, state_code, target_mask
from smpsim.summaries import Passages, first_passage, transition_counts


@dataclass(frozen=True)
class Question:
    """Paths, with the target and the start as their codes."""

    paths: Paths
    target: Bools
    start: int | None

    @classmethod
    def of(cls, paths: Paths, target: Target, start: State | None) -> "Question":
        if not isinstance(paths, Paths):
            raise SmpsimError(f"paths must be Paths, not {type(paths).__name__}. read_paths(...) makes them.")
        if not len(paths):
            raise NotComputable("there are no individuals")
        try:
            mask = target_mask(paths.states, paths.absorbing, target)
        except SmpsimError:
            if (paths.dest == CENSORED).all():
                raise NotComputable("every sojourn is censored, so the data never show the target") from None
            raise
        return cls(paths, mask, None if start is None else state_code(paths.states, start, "start state"))

    @property
    def starters(self) -> Bools | slice:
        """The individuals whose own first-passage times answer the question."""
        return slice(None) if self.start is None else self.paths.initial == self.start

    def passages(self) -> Passages:
        found, keep = first_passage(self.paths, self.target), self.starters
        if self.start is None:
            return found
        if not found.ids[keep].size:
            raise NotComputable(f"no individual starts in {self.paths.states[self.start]!r}")
        return Passages(found.ids[keep], found.followed[keep], found.arrived[keep], found.censored[keep])

    def initial(self) -> Floats:
        """The chance of starting in each state."""
        size = len(self.paths.states)
        if self.start is not None:
            return np.asarray(np.arange(size) == self.start, dtype=float)
        return np.asarray(np.bincount(self.paths.initial, minlength=size) / len(self.paths))

    def mix_variance(self, by_start: Floats) -> Floats:
        """What it adds to the variance that the mix of starting states is estimated too.

        `by_start` is the answer from each state, times by states.
        """
        initial = self.initial()
        return np.asarray((by_start - (by_start @ initial)[:, None]) ** 2 @ initial / len(self.paths))

    def transition_counts(self) -> Ints:
        """Sojourns by state and destination, of which the start must have some."""
        counts, start = transition_counts(self.paths), self.start
        if start is not None and not (
            counts[start].any() or self.target[start] or self.paths.states[start] in self.paths.absorbing
        ):
            raise NotComputable(f"the data have no sojourn in {self.paths.states[start]!r}")
        return counts


class Estimator(ABC):
    """A method for P(D > t). Its options go to its constructor, and it keeps no state between calls."""

    name: ClassVar[str]
    several_levels: ClassVar[bool] = True  # tells a study that one call serves all its levels

    def estimate(
        self,
        paths: Paths,
        times: ArrayLike,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
        seed: Seed = None,
    ) -> Estimate:
        """P(D > t) at each of `times`, with an interval at each `level`.

        D is the time to the first entry into `target`, by default the absorbing states. With `start`,
        the answer is for an individual that has just entered that state; without it, for the sample's
        own mix of starting states. `seed` matters only to methods that resample.
        """
        at = checks.times(times)
        return self._answer(
            lambda asked, levels: self._intervals(asked, at, levels, seed), paths, level, target, start, t=at
        )

    def _answer(
        self,
        compute: Callable[[Question, Floats], Intervals],
        paths: Paths,
        level: ArrayLike,
        target: Target,
        start: State | None,
        **at: Floats,
    ) -> Estimate:
        levels = checks.fractions("level", level)
        try:
            found = compute(Question.of(paths, target, start), levels)
        except NotComputable as why:
            [points] = at.values()
            found = Intervals.none(len(points), len(levels), str(why))
        return as_estimate(self.name, found, levels, **at)

    @abstractmethod
    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals: ...
