"""Censoring hooks: users' functions that say, on each entry to a state, when observation ends."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, listing
from smpsim.simulation.cohorts.cohort import Cohort


class Sojourn(NamedTuple):
    source: str
    dest: str
    start: float
    stop: float


@dataclass
class Individual:
    """What a censoring hook sees. Its times count from the individual's start.

    Parameters
    ----------
    id : object
        The individual's name.
    state : str
        The state that it has just entered.
    time : float
        When it entered that state.
    covariates : mapping
        Its covariates, and its variables as they are now. It is an error for a hook to change them.
    rng : Generator
        Draw with this alone, so that a seed fixes the paths.
    history : list
        Its finished sojourns, each with `source`, `dest`, `start` and `stop`.

    Examples
    --------
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> def after_two(person):
    ...     return person.time if len(person.history) == 2 else None
    >>> simulate(Model([Transition("a", "a", Fixed(value=3))]), 1, censor=after_two).stop
    array([3., 6., 6.])
    """

    id: Any
    state: str
    time: float
    covariates: Mapping[str, Any]
    rng: np.random.Generator
    history: list[Sojourn] = field(default_factory=list)


Hook: TypeAlias = Callable[[Individual], float | None]


class Observer:
    """Asks a hook about the individuals of one cohort, and checks its answers."""

    def __init__(self, hook: Hook, cohort: Cohort, rng: np.random.Generator) -> None:
        self.hook, self.cohort = hook, cohort
        columns = {name: values.tolist() for name, values in cohort.constant_columns.items()}
        rows = zip(*columns.values(), strict=True) if columns else [()] * len(cohort.ids)
        self._true_values = [dict(zip(columns, row, strict=True)) for row in rows]
        self._people = [
            Individual(name, "", 0.0, values.copy(), rng)
            for name, values in zip(cohort.ids.tolist(), self._true_values, strict=True)
        ]

    def show(self, who: int, variables: Mapping[str, Any]) -> None:
        """Bring up to date the variables that the hook sees."""
        self._true_values[who].update(variables)
        self._people[who].covariates = {**self._people[who].covariates, **variables}

    def ask(self, who: int, state: str, time: float) -> float | None:
        """The time since its start at which an individual's observation ends, or None for no change."""
        person = self._people[who]
        if person.state:
            person.history.append(Sojourn(person.state, state, person.time, time))
        person.state, person.time = state, time
        answer = self.hook(person)
        if person.covariates != self._true_values[who] or person.state != state or person.time != time:
            self._refuse_change(person, {**self._true_values[who], "state": state, "time": time})
        if answer is not None and not (checks.is_number(answer) and answer >= 0):
            raise SmpsimError(
                f"the censoring hook returned {answer!r} for individual {person.id} in state {state!r}. "
                "It must return a time of 0 or more, or None."
            )
        return answer

    def _refuse_change(self, person: Individual, before: Mapping[str, object]) -> None:
        """A hook may keep notes under new names, but the simulation would not follow any other change."""
        after = {**person.covariates, "state": person.state, "time": person.time}
        edited = [name for name, value in before.items() if repr(after.get(name)) != repr(value)]
        if edited:
            raise SmpsimError(
                f"the censoring hook changed {listing(edited)} of individual {person.id}, which would have "
                "no effect on its path. A hook may only read the individual, and return a time. To change "
                "a value, make it one of the model's variables, and use sets."
            )
