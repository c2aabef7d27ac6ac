"""The rules of one step in a model with no expressions: where a sojourn leads, and how long it takes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from smpsim.distributions.base import draw
from smpsim.distributions.tabulated import tabulated
from smpsim.model.covariates import log_ratios
from smpsim.model.model import Model, Transition, changed, exits_by_state
from smpsim.model.states import code_type
from smpsim.numerics.arrays import Floats, Ints
from smpsim.simulation.clocks import draw_remaining, impossible_elapsed, spent_hazard

_FEW = 256  # draws: for more, comparisons with each threshold are quicker than a search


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
        self._same_distribution = self._probs is not None and all(
            transition.sojourn == exits[0].sojourn for transition in exits
        )
        if self._probs is not None:
            self._dest_steps = list(np.diff(self.dests))
            self._thresholds = self._probs.cumsum()[:-1] / self._probs.cumsum()[-1]

    def step(
        self,
        rng: np.random.Generator,
        size: int,
        *,
        age: Floats | None = None,
        terms: Mapping[str, Floats] | None = None,
        elapsed: Floats | None = None,
    ) -> tuple[Ints, Floats]:
        """The destination and the length of the next sojourn, for `size` individuals.

        `age` is the time since each individual's start, or None if all have just started. `elapsed` is how
        long each has already been in the state.
        """
        if len(self.exits) == 1 and not self.personal and elapsed is None:
            return self.dests.repeat(size), draw(self.exits[0].sojourn, rng, size)
        if self._probs is not None:
            return self._choose(self._probs, rng, size, elapsed)
        dest = np.full(size, self.dests[0])
        for index, transition in enumerate(self.exits):
            reading = age if transition.clock == "forward" else elapsed
            ratios = np.exp(log_ratios(transition, terms or {})) if transition.effects else None
            stretch, ratios = (ratios, None) if transition.accelerated else (None, ratios)
            if elapsed is not None:
                scaled = elapsed if stretch is None else elapsed / stretch
                self._check_possible(spent_hazard(transition.sojourn, scaled), elapsed)
            if reading is None and transition.clock == "forward" and ratios is None:
                ratios = np.ones(1)  # a forward clock always draws through the inverse hazard
            if stretch is None:
                times = draw_remaining(transition.sojourn, rng, size, reading, ratios)
            else:
                scaled_reading = None if reading is None else reading / stretch
                times = stretch * draw_remaining(transition.sojourn, rng, size, scaled_reading, ratios)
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
                [
                    spent_hazard(transition.sojourn, elapsed) + (0 if transition.prob else np.inf)
                    for transition in self.exits
                ]
            )
            self._check_possible(least := spent.min(axis=0), elapsed)
            totals = (probs[:, None] * np.exp(least - spent)).cumsum(
                axis=0
            )  # the chances of lasting may each underflow
            thresholds = totals[:-1] / totals[-1]
        uniform = rng.random(size)
        if self._same_distribution and elapsed is None and size <= _FEW:
            dest = self.dests.take(thresholds.searchsorted(uniform, "right"))
            return dest, draw(self.exits[0].sojourn, rng, size)
        passed = [uniform >= threshold for threshold in thresholds]
        dest = self.dests[:1].repeat(size)
        for beyond, change in zip(passed, self._dest_steps, strict=True):
            dest += beyond * change
        if self._same_distribution:
            return dest, draw_remaining(self.exits[0].sojourn, rng, size, elapsed, None)
        choice, times = np.sum(passed, axis=0), np.empty(size)
        for index, transition in enumerate(self.exits):
            rows = np.flatnonzero(choice == index)
            if rows.size:
                times[rows] = draw_remaining(
                    transition.sojourn, rng, rows.size, None if elapsed is None else elapsed[rows], None
                )
        return dest, times

    def _check_possible(self, spent: Floats, elapsed: Floats) -> None:
        if np.isinf(spent).any():
            raise impossible_elapsed(self.exits[0].source, elapsed[spent.argmax()])


def rules_of(model: Model, *, tables: bool = False) -> list[Rule | None]:
    """A rule for each state, None for an absorbing one. With `tables`, slow formulas are read from tables."""
    if (key := ("rules", tables)) not in model._derived:
        sojourns = {
            id(transition.sojourn): tabulated(transition.sojourn) if tables else transition.sojourn
            for transition in model.transitions
        }
        model._derived[key] = [
            Rule(
                [changed(transition, sojourn=sojourns[id(transition.sojourn)]) for transition in exits],
                model.states,
            )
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
