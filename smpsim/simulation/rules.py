"""The rules of one step, which every engine follows: where a sojourn leads, and how long it takes.

A transition with the cumulative hazard H and the hazard ratio r, which has already been outlasted for the
time a, comes after H^-1(H(a) + E / r) - a, with E a unit exponential. With the time ratio f it comes
after f H^-1(H(a / f) + E) - a. In a race the earliest wins.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smpsim.covariates import log_ratios
from smpsim.distributions.base import Distribution, draw
from smpsim.errors import SmpsimError
from smpsim.model import Model, Transition, exits_by_state
from smpsim.numerics.arrays import Floats, Ints
from smpsim.states import code_type


def last_seen(limit: Any) -> Any:
    """A transition up to this time is recorded: one at the censoring time is, even if rounded up."""
    return limit + 1e-12 * abs(limit)


class Rule:
    """The ways out of one state."""

    def __init__(self, exits: Sequence[Transition], states: Sequence[str]) -> None:
        self.exits = exits
        self.dests = np.array(
            [states.index(transition.dest) for transition in exits], dtype=code_type(len(states))
        )
        # Whether a step depends on who takes it. If not, steps can be drawn ahead.
        self.personal = any(transition.effects or transition.clock == "forward" for transition in exits)
        self._probs = None if exits[0].prob is None else np.array([transition.prob for transition in exits])
        self._one_distribution = all(transition.sojourn == exits[0].sojourn for transition in exits)

    def step(
        self,
        rng: np.random.Generator,
        size: int,
        *,
        age: Floats | None = None,
        terms: Mapping[str, Any] | None = None,
        elapsed: Floats | None = None,
    ) -> tuple[Ints, Floats]:
        """The destination and the length of the next sojourn, for `size` individuals.

        `age` is the time since each one's start, and `elapsed` how long it has already been here.
        """
        if len(self.exits) == 1 and not self.personal and elapsed is None:
            return np.full(size, self.dests[0]), draw(self.exits[0].sojourn, rng, size)
        if self._probs is not None:
            return self._choose(self._probs, rng, size, elapsed)
        dest = np.full(size, self.dests[0])
        for index, transition in enumerate(self.exits):
            lasted = age if transition.clock == "forward" else elapsed
            ratios = np.exp(log_ratios(transition, terms or {})) if transition.effects else None
            stretch = ratios if transition.accelerated else None
            if elapsed is not None:
                self._check_possible(
                    _spent(transition.sojourn, elapsed if stretch is None else elapsed / stretch), elapsed
                )
            if stretch is None:
                times = _remaining(transition.sojourn, rng, size, lasted, ratios)
            else:
                times = stretch * _remaining(
                    transition.sojourn, rng, size, None if lasted is None else lasted / stretch, None
                )
            if index == 0:
                shortest = times
            else:
                # Arithmetic on the mask, as a branch on random data is mispredicted half the time.
                dest += (times < shortest) * (self.dests[index] - dest)
                shortest = np.minimum(shortest, times)
        return dest, shortest

    def _choose(
        self, probs: Floats, rng: np.random.Generator, size: int, elapsed: Floats | None
    ) -> tuple[Ints, Floats]:
        if elapsed is not None:
            spent = np.array(
                [_spent(one.sojourn, elapsed) + (0 if one.prob else np.inf) for one in self.exits]
            )
            self._check_possible(least := spent.min(axis=0), elapsed)
            probs = probs[:, None] * np.exp(least - spent)  # the chances of lasting may each underflow
        thresholds = probs.cumsum(axis=0)
        uniform = rng.random(size)
        passed = [uniform >= threshold for threshold in thresholds[:-1] / thresholds[-1]]
        dest = np.full(size, self.dests[0])
        for index, beyond in enumerate(passed):
            dest += beyond * (self.dests[index + 1] - self.dests[index])
        if self._one_distribution:
            return dest, _remaining(self.exits[0].sojourn, rng, size, elapsed, None)
        choice, times = np.sum(passed, axis=0), np.empty(size)
        for index, transition in enumerate(self.exits):
            rows = np.flatnonzero(choice == index)
            if rows.size:
                times[rows] = _remaining(
                    transition.sojourn, rng, rows.size, None if elapsed is None else elapsed[rows], None
                )
        return dest, times

    def _check_possible(self, spent: Floats, elapsed: Floats) -> None:
        if np.isinf(spent).any():
            raise SmpsimError(
                f"no sojourn in {self.exits[0].source!r} lasts longer than {elapsed[spent.argmax()]:g}. "
                "Lower elapsed."
            )


def _spent(distribution: Distribution, lasted: Floats) -> Floats:
    """The cumulative hazard that has been outlasted. Mass at 0 is still ahead of one who has just come."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.where(lasted > 0, distribution.cumulative_hazard(lasted), 0)


def _remaining(
    distribution: Distribution,
    rng: np.random.Generator,
    size: int,
    lasted: Floats | None,
    ratios: Floats | None,
) -> Floats:
    """Draws of X - lasted given X > lasted, with the hazard multiplied by `ratios`."""
    if lasted is None and ratios is None:
        return draw(distribution, rng, size)
    hazard = rng.standard_exponential(size) / (1 if ratios is None else ratios)
    with np.errstate(over="ignore", divide="ignore"):
        if lasted is None:
            return distribution.inverse_hazard(hazard)
        spent = _spent(distribution, lasted)
        # Past the end of a distribution's range the hazard is infinite, and the transition comes at once.
        return np.where(
            np.isinf(spent), 0, np.maximum(distribution.inverse_hazard(spent + hazard) - lasted, 0)
        )


def rules_of(model: Model) -> list[Rule | None]:
    """A rule for each state, None for an absorbing one."""
    if "rules" not in model._derived:
        model._derived["rules"] = [
            Rule(exits, model.states) if exits else None for exits in exits_by_state(model)
        ]
    rules: list[Rule | None] = model._derived["rules"]
    return rules
