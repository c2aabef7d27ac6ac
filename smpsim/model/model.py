"""A semi-Markov model: states, the transitions between them, and where individuals start."""

import copy
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution, sampling_only
from smpsim.errors import SmpsimError, unknown
from smpsim.model.covariance import Covariance
from smpsim.model.frozen_map import FrozenMap  # released pickles look for it in this module
from smpsim.model.states import State, code_type, plain_name, state_code, state_name
from smpsim.numerics.arrays import Bools, Floats

_Part = TypeVar("_Part")


def _mapping(name: str, value: Any, example: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SmpsimError(f"{name} must map names to numbers, as in {example}, not {value!r}.")
    return value or {}


@dataclass(frozen=True, init=False)
class Transition:
    """A way from one state to another.

    With `prob`, the destination is chosen first. Without it, the transitions out of a state race and the
    shortest sojourn wins; at a tie, the one listed first.

    Parameters
    ----------
    source, dest : str or int
        The states.
    sojourn : Distribution
        Of the time until it happens: ours, SciPy's, or a function ``(rng, size)``.
    prob : float, optional
        The chance of this destination.
    effects : mapping, optional
        In a race, covariates and their log hazard ratios. ``"group[B]"`` is the category B of `group`.
    clock : {"reset", "forward"}
        In a race, whether the hazard is read at the time since entering `source`, or since the
        individual's start.
    accelerated : bool, default False
        The effects are log time ratios: they stretch the times, and do not multiply the hazard.
    centre : mapping, optional
        The covariates at which the sojourn is `sojourn`; by default 0.

    Examples
    --------
    >>> from smpsim import Exponential
    >>> print(Transition("up", "down", Exponential(rate=2), effects={"hot": 0.7}))
    up -> down  Exponential(rate=2.0)  effects={'hot': 0.7}
    """

    source: str
    dest: str
    sojourn: Distribution
    prob: float | None = None
    effects: Mapping[str, float] = field(default=FrozenMap({}))
    clock: str = "reset"
    accelerated: bool = False
    centre: Mapping[str, float] = field(default=FrozenMap({}))

    def __init__(
        self,
        source: State,
        dest: State,
        sojourn: Any,
        *,
        prob: float | None = None,
        effects: Mapping[str, float] | None = None,
        clock: str = "reset",
        accelerated: bool = False,
        centre: Mapping[str, float] | None = None,
    ) -> None:
        vars(self).update(source=state_name(source), dest=state_name(dest), clock=clock)
        try:
            if clock not in ("reset", "forward"):
                raise unknown("clock", clock, ["reset", "forward"])
            given = _mapping("effects", effects, "{treated = -0.5}")
            vars(self).update(
                sojourn=as_distribution(sojourn),
                prob=None if prob is None else checks.non_negative("prob", prob),
                effects=FrozenMap({str(k): checks.finite(f"the effect of {k}", v) for k, v in given.items()}),
            )
            if not isinstance(accelerated, bool | np.bool_):
                raise SmpsimError(f"accelerated must be true or false, not {accelerated!r}.")
            at = _mapping("centre", centre, "{age = 60}")
            for term in at.keys() - self.effects.keys():
                raise unknown("effect in centre", term, self.effects)
            vars(self).update(
                accelerated=bool(accelerated and self.effects),
                centre=FrozenMap({k: checks.finite(f"the centre of {k}", v) for k, v in at.items()}),
            )
            if self.effects or clock == "forward":
                if prob is not None:
                    raise SmpsimError("effects and forward clocks act on a race. Remove prob.")
                if not self.sojourn.solvable:
                    raise sampling_only(self.sojourn)
        except SmpsimError as error:
            raise SmpsimError(f"transition {self.source} -> {self.dest}: {error}") from None

    def __str__(self) -> str:
        details = [f"{self.source} -> {self.dest}", repr(self.sojourn)]
        details += [f"prob={self.prob:.6g}"] if self.prob is not None else []
        details += [f"effects={self.effects}"] if self.effects else []
        details += ["accelerated=True"] if self.accelerated else []
        details += [f"centre={self.centre}"] if self.centre else []
        details += ["clock='forward'"] if self.clock == "forward" else []
        return "  ".join(details)


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """States joined by transitions. A state with no way out is absorbing.

    Parameters
    ----------
    transitions : list of Transition
        They name the states.
    start : str or mapping, optional
        A state, or states with their probabilities; by default the first transition's source.
    capacity : mapping, optional
        How many each of some states serves at once. The rest queue, and make no transition meanwhile.
    categories : mapping, optional
        For each covariate that is a category, all its values. Any other is refused.
    covariance : Covariance, optional
        How uncertain the parameters are. A fitted model has it.

    Examples
    --------
    >>> from smpsim import Weibull
    >>> Model([Transition("up", "failed", Weibull(shape=2, scale=100))], start="up")
    Model: starts in up; absorbing: failed
      up -> failed  Weibull(shape=2.0, scale=100.0)
    """

    transitions: tuple[Transition, ...]
    start: Mapping[str, float]
    capacity: Mapping[str, int] = field(default=FrozenMap({}))
    categories: Mapping[str, tuple[str, ...]] = field(default=FrozenMap({}))
    covariance: Covariance | None = None

    def __init__(
        self,
        transitions: Iterable[Transition],
        start: State | Mapping[Any, float] | None = None,
        *,
        capacity: Mapping[Any, int] | None = None,
        categories: Mapping[str, Sequence[Any]] | None = None,
        covariance: Covariance | None = None,
    ) -> None:
        vars(self)["transitions"] = checks.sequence("transitions", transitions)
        for transition in self.transitions:
            if not isinstance(transition, Transition):
                raise SmpsimError(f"transitions must all be Transition objects, not {transition!r}.")
        spelling: dict[str, str] = {}  # names that print alike are one state, spelt as it first was
        for name in (name for one in self.transitions for name in (one.source, one.dest)):
            spelling.setdefault(plain_name(name), name)
        vars(self)["transitions"] = tuple(_respelt(one, spelling) for one in self.transitions)
        code_type(len(self.states))
        for state, exits in zip(self.states, self._exits, strict=True):
            probs = [transition.prob for transition in exits if transition.prob is not None]
            if probs and len(probs) < len(exits):
                raise SmpsimError(f"state {state!r}: give prob to every transition out of it, or to none.")
            if probs:
                checks.probabilities(f"the probabilities out of state {state!r}", probs)

        start = self.transitions[0].source if start is None else start
        shares: dict[str, float] = {}
        for given, share in start.items() if isinstance(start, Mapping) else [(start, 1.0)]:
            name = self._transient(given, "start state")
            shares[name] = shares.get(name, 0) + checks.non_negative(f"start's share of {name!r}", share)
        checks.probabilities("the probabilities in start", shares.values())
        places = {
            self._transient(state, "state in capacity"): checks.whole(f"the capacity of {state!r}", count)
            for state, count in _mapping("capacity", capacity, "{repair = 2}").items()
        }
        vars(self).update(start=FrozenMap(shares), capacity=FrozenMap(places))
        if covariance is not None and not isinstance(covariance, Covariance):
            raise SmpsimError(f"covariance must be that of a fitted model, not {covariance!r}.")
        vars(self).update(categories=_categories(categories, terms_of(self)), covariance=covariance)

    def _transient(self, state: State, role: str) -> str:
        name = self.states[state_code(self.states, state, role)]
        if name in self.absorbing:
            raise SmpsimError(f"{role} {name!r} is absorbing. Name a state that has a way out.")
        return name

    @cached_property
    def states(self) -> tuple[str, ...]:
        """Every state: those with a way out in the order they are listed, then the absorbing ones."""
        names = [transition.source for transition in self.transitions] + [
            transition.dest for transition in self.transitions
        ]
        return tuple(dict.fromkeys(names))

    @cached_property
    def absorbing(self) -> tuple[str, ...]:
        """The states with no way out."""
        return tuple(state for state, exits in zip(self.states, self._exits, strict=True) if not exits)

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The covariates that some transition has an effect on."""
        columns = {f"{name}[{value}]": name for name, values in self.categories.items() for value in values}
        return tuple(dict.fromkeys(columns.get(term, term) for term in terms_of(self)))

    @cached_property
    def _exits(self) -> tuple[tuple[Transition, ...], ...]:
        return tuple(
            tuple(transition for transition in self.transitions if transition.source == state)
            for state in self.states
        )

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        """What the engines and solvers work out from a model, kept because studies ask again and again."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def __repr__(self) -> str:
        start = next(iter(self.start)) if len(self.start) == 1 else self.start
        head = f"Model: starts in {start}; absorbing: {', '.join(self.absorbing) or 'none'}"
        head += f"; capacity: {self.capacity}" if self.capacity else ""
        return "\n  ".join([head, *map(str, self.transitions)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _categories(given: Any, terms: Sequence[str]) -> Mapping[str, tuple[str, ...]]:
    if given is not None and not isinstance(given, Mapping):
        raise SmpsimError(f'categories must map names to lists, as in {{group = ["A", "B"]}}, not {given!r}.')
    categories = {
        str(name): tuple(map(state_name, checks.sequence(f"the categories of {name}", values)))
        for name, values in (given or {}).items()
    }
    for name, values in categories.items():
        own = [f"{name}[{value}]" for value in values]
        for term in terms:
            if (term == name or term.startswith(f"{name}[")) and term not in own:
                raise unknown("effect", term, own)
    return FrozenMap(categories)


def terms_of(model: Model) -> tuple[str, ...]:
    """What the effects multiply: covariates that are numbers, and single categories."""
    return tuple(dict.fromkeys(term for transition in model.transitions for term in transition.effects))


def changed(original: _Part, **checked: Any) -> _Part:
    """A transition or a model with some fields replaced, by values that need no checking."""
    same = copy.copy(original)  # a model's copy keeps nothing that was worked out from it
    vars(same).update(checked)
    return same


def _respelt(transition: Transition, spelling: Mapping[str, str]) -> Transition:
    source, dest = (spelling[plain_name(name)] for name in (transition.source, transition.dest))
    same = (source, dest) == (transition.source, transition.dest)
    return transition if same else changed(transition, source=source, dest=dest)


def exits_by_state(model: Model) -> tuple[tuple[Transition, ...], ...]:
    return model._exits


def start_vector(model: Model, start: State | None = None) -> Floats:
    if start is not None:
        return np.asarray(np.eye(len(model.states))[state_code(model.states, start, "start state")])
    shares = np.array([model.start.get(state, 0.0) for state in model.states])
    return np.asarray(shares / shares.sum())


def edges_of(model: Model) -> Bools:
    """Which states have a transition to which."""
    edges = np.zeros((len(model.states),) * 2, dtype=bool)
    for one in model.transitions:
        edges[model.states.index(one.source), model.states.index(one.dest)] |= one.prob != 0
    return edges


def with_states(model: Model, states: Sequence[str]) -> Model:
    """The same model with its states numbered as given.

    Those that it lacks are absorbing, and never entered.
    """
    return changed(model, states=tuple(states))
