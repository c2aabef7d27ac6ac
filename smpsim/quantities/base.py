"""The one interface behind everything that can be asked."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.states import state_members, state_name
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities.intervals import Intervals, joined, not_computed, picked
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver


@dataclass(frozen=True)
class Quantity(ABC):
    """What is asked, as an immutable value. A subclass is a frozen dataclass that defines `evaluate`.

    A field `times`, `probs` or `state` gives the answer its rows. The class attribute `name` is the
    quantity's name in commands, `label` names it on an axis, and `needs_target` says whether it is about
    the time to reach the target. `is_share` says that it lies from 0 to 1, and `in_time` that it is a time.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> @dataclass(frozen=True)
    ... class HalfLife(Quantity):
    ...     name = "half-life"
    ...     def evaluate(self, solver, states):
    ...         return solver.quantile(np.array([0.5]))
    >>> exact.solve(Model([Transition("a", "b", Exponential(rate=1))]), HalfLife()).round(4)
    array([0.6931])
    """

    name: ClassVar[str]
    label: ClassVar[str] = "value"
    needs_target: ClassVar[bool] = True
    is_share: ClassVar[bool] = False
    in_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if hasattr(self, "times"):
            checks.store(self, times=tuple(checks.times(self.times, infinite=True).tolist()))

    @abstractmethod
    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        """Work the quantity out from what a solver knows.

        Parameters
        ----------
        solver : Solver
            A model's, or an estimator's on one sample.
        states : sequence of str
            The names of the states, in the solver's order.

        Returns
        -------
        Intervals
            By state, and then by time.
        """

    def for_states(self, states: Sequence[str], edges: Bools) -> Self:
        """The same quantity, with its default states named.

        Parameters
        ----------
        states : sequence of str
            The states of a model or of paths.
        edges : ndarray of bool
            Which transitions among them occur.

        Returns
        -------
        Quantity
        """
        return self

    def rows(self) -> dict[str, NDArray[Any]]:
        """What tells the answer's rows apart.

        Returns
        -------
        dict of ndarray
            Any of the columns state, t and p.
        """
        named = {"t": "times", "p": "probs"}
        rows = {key: np.array(getattr(self, field)) for key, field in named.items() if hasattr(self, field)}
        if (states := getattr(self, "state", None)) is None:
            return rows
        each = max(map(len, rows.values()), default=1)
        names = np.array(states, dtype=object, ndmin=1)
        return {"state": names.repeat(each)} | {key: np.tile(at, len(names)) for key, at in rows.items()}


@dataclass(frozen=True)
class OfStates(Quantity):
    """A quantity with an answer for each state, or for states joined by +."""

    _: KW_ONLY
    state: Any = None

    needs_target = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.state is not None:
            several = isinstance(self.state, Iterable) and not isinstance(self.state, str)
            names = checks.sequence("state", self.state) if several else [self.state]
            checks.store(self, state=tuple(dict.fromkeys(map(state_name, names))))

    def _applies(self, edges: Bools) -> Bools:
        return np.ones(len(edges), dtype=bool)

    def for_states(self, states: Sequence[str], edges: Bools) -> Self:
        if self.state is not None:
            self._members(states)  # a wrong name is refused before any work
            return self
        names = [name for name, applies in zip(states, self._applies(edges), strict=True) if applies]
        return replace(self, state=names or states)

    def _members(self, states: Sequence[str]) -> list[Bools]:
        return [state_members(states, name) for name in self.state]


@dataclass(frozen=True)
class OfStatesInTime(OfStates):
    """The expectation of one payoff for each state."""

    times: Any

    @abstractmethod
    def _payoff(self, inside: Bools) -> Payoff: ...

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        return expected_by(solver, [self._payoff(inside) for inside in self._members(states)], self.times)


def with_limit(
    times: Sequence[float], at: Callable[[Floats], Intervals], limit: Callable[[], Intervals]
) -> Intervals:
    """The answers `at` the finite times, with the `limit` for an infinite one. Both run by payoff."""
    if math.inf not in times:
        return at(np.array(times))
    finite = np.isfinite(times)
    if not finite.any():
        end = limit()
        return picked(end, np.arange(len(end.estimate)).repeat(len(times)))
    early = at(np.array(times)[finite])
    size, payoffs = len(early.estimate), len(early.estimate) // finite.sum()
    try:
        end = limit()
    except NotComputable as why:
        if not early.lower.shape[1]:  # an exact answer has no notes in which to say why
            raise
        end = not_computed(payoffs, early.lower.shape[1], str(why))
    points = np.repeat(size + np.arange(payoffs)[:, None], len(times), axis=1)
    points[:, finite] = np.arange(size).reshape(payoffs, -1)
    return picked(joined([early, end]), points.ravel())


def expected_by(solver: Solver, payoffs: Sequence[Payoff], times: Sequence[float]) -> Intervals:
    """What is expected to be earned by each time, which may be infinite."""
    return with_limit(times, partial(solver.expected, payoffs), partial(solver.in_the_end, payoffs))


def row_count(quantity: Quantity) -> int:
    return max(map(len, quantity.rows().values()), default=1)


def check_since(quantity: Quantity, since: float | None) -> float | None:
    if since is None:
        return None
    since = checks.non_negative("since", since)
    if (first := min(getattr(quantity, "times", [since]))) < since:
        raise SmpsimError(
            f"t = {first:g} is before since = {since:g}. The times are on the same clock, so ask for later "
            "ones."
        )
    return since
