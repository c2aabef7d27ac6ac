"""A block of individuals before they move, and what one step records of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from smpsim.model.binding import BoundModel
from smpsim.model.covariates import Covariates, term_values
from smpsim.model.model import Model, Transition
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths


class Step(NamedTuple):
    """The next sojourn of some individuals: where it led, when it ended, and the variables during it."""

    dest: Ints
    stop: Floats
    variables: Mapping[str, Floats]


@dataclass(frozen=True)
class Cohort:
    model: Model
    ids: NDArray[Any]
    initial: Ints
    origin: Floats
    limit: Floats | None  # when observation ends, on the common clock
    elapsed: Floats | None
    covariates: Covariates
    # Under parameter draws, gives a transition with each of some individuals' own parameters.
    drawn: Callable[[Transition, Ints], Transition] | None = None
    # For a model with expressions: its formulas, and the first values of what they read.
    bound: BoundModel | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    start_time: float = 0.0  # the value of `time` on entry to the first state

    @cached_property
    def terms(self) -> dict[str, Floats]:
        return term_values(self.model, self.covariates)

    def working_columns(self) -> dict[str, Floats]:
        """The columns, with a copy of each that a transition may change."""
        changing = self.bound.changing if self.bound else ()
        return {name: values.copy() if name in changing else values for name, values in self.columns.items()}

    def shown(self, name: str, values: Floats) -> NDArray[Any]:
        """A variable's values as users see them, with text in place of its codes."""
        assert self.bound is not None
        return self.bound.scope.shown(name, values)

    @cached_property
    def constant_columns(self) -> Covariates:
        """The covariates, and the variables that no transition changes."""
        if self.bound is None:
            return self.covariates
        columns = dict(self.covariates)
        for name in self.model.variables:
            if name in self.bound.changing:
                columns.pop(name, None)
            elif name not in columns:
                columns[name] = self.bound.scope.column(name, self.columns, len(self.ids))
        return columns

    def paths(
        self, offsets: Ints, dest: Ints, stop: Floats, variables: Mapping[str, Floats] | None = None
    ) -> Paths:
        return Paths(
            states=self.model.states,
            absorbing=self.model.absorbing,
            ids=self.ids,
            initial=self.initial,
            origin=self.origin,
            offsets=offsets,
            dest=dest,
            stop=stop,
            covariates=self.constant_columns if self.bound else self.covariates,
            variables={name: self.shown(name, values) for name, values in variables.items()}
            if variables
            else None,
        )
