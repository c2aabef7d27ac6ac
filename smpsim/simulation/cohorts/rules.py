"""The rules of one step, which every engine follows: where a sojourn leads, and how long it takes.

A transition with the cumulative hazard H and the hazard ratio r, which has already been outlasted for the
time a, comes after H^-1(H(a) + E / r) - a, with E a unit exponential. With the time ratio f it comes
after f H^-1(H(a / f) + E) - a. In a race the earliest wins.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from smpsim.distributions.base import Distribution, draw
from smpsim.distributions.tabulated import tabulated
from smpsim.errors import SmpsimError
from smpsim.model.covariates import log_ratios
from smpsim.model.model import Model, Transition, changed, exits_by_state
from smpsim.model.states import code_type
from smpsim.numerics.arrays import Floats, Ints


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
        self._one_distribution = self._probs is not None and all(
            one.sojourn == exits[0].sojourn for one in exits
        )
        if self._probs is not None:
            self._changes = list(np.diff(self.dests))
            self._thresholds = self._probs.cumsum()[:-1] / self._probs.cumsum()[-1]

    def step(
        self,
        rng: np.random.Generator,
        size: int,
        *,
        age: Floats | float | None = None,
        terms: Mapping[str, Any] | None = None,
        elapsed: Floats | None = None,
    ) -> tuple[Ints, Floats]:
        """The destination and the length of the next sojourn, for `size` individuals.

        `age` is the time since each one's start (the number 0.0 if all have just started), and `elapsed` how
        long it has already been here.
        """
        if len(self.exits) == 1 and not self.personal and elapsed is None:
            return self.dests.repeat(size), draw(self.exits[0].sojourn, rng, size)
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
        thresholds = self._thresholds
        if elapsed is not None:
            spent = np.array(
                [_spent(one.sojourn, elapsed) + (0 if one.prob else np.inf) for one in self.exits]
            )
            self._check_possible(least := spent.min(axis=0), elapsed)
            totals = (probs[:, None] * np.exp(least - spent)).cumsum(
                axis=0
            )  # the chances of lasting may each underflow
            thresholds = totals[:-1] / totals[-1]
        uniform = rng.random(size)
        passed = [uniform >= threshold for threshold in thresholds]
        dest = self.dests[:1].repeat(size)
        for beyond, change in zip(passed, self._changes, strict=True):
            dest += beyond * change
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
        spent = distribution.cumulative_hazard(lasted)
    return spent if lasted.min(initial=1) > 0 else np.where(lasted > 0, spent, 0)


def _remaining(
    distribution: Distribution,
    rng: np.random.Generator,
    size: int,
    lasted: Floats | float | None,
    ratios: Floats | None,
) -> Floats:
    """Draws of X - lasted given X > lasted, with the hazard multiplied by `ratios`."""
    if lasted is None and ratios is None:
        return draw(distribution, rng, size)
    hazard = rng.standard_exponential(size)
    if ratios is not None:
        hazard /= ratios
    with np.errstate(over="ignore", divide="ignore"):
        if lasted is None or isinstance(lasted, float):  # a single number is the age 0
            return distribution.inverse_hazard(hazard)
        hazard += _spent(distribution, lasted)
        times = np.maximum(distribution.inverse_hazard(hazard) - lasted, 0)
    # Past the end of a distribution's range the hazard is infinite, and the transition comes at once.
    return np.where(np.isinf(hazard), 0, times) if hazard.max(initial=0) == np.inf else np.asarray(times)


def rules_of(model: Model, *, tables: bool = False) -> list[Rule | None]:
    """A rule for each state, None for an absorbing one. With `tables`, slow formulas are read from tables."""
    if (key := ("rules", tables)) not in model._derived:
        sojourns = {
            id(one.sojourn): tabulated(one.sojourn) if tables else one.sojourn for one in model.transitions
        }
        model._derived[key] = [
            Rule([changed(one, sojourn=sojourns[id(one.sojourn)]) for one in exits], model.states)
            if exits
            else None
            for exits in exits_by_state(model)
        ]
    rules: list[Rule | None] = model._derived[key]
    return rules


def drawn_ahead(rule: Rule, rng: np.random.Generator, size: int) -> Iterator[tuple[int, float]]:
    """Steps for whoever comes, where they do not depend on who that is."""

    def buffers(size: int) -> Iterator[Iterator[tuple[int, float]]]:
        while True:
            dest, duration = rule.step(rng, size)
            yield zip(dest.tolist(), duration.tolist(), strict=True)
            size = min(2 * size, 4096)

    return chain.from_iterable(buffers(size))
