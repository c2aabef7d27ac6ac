"""A semi-Markov model: states, the transitions between them, and where individuals start."""

import copy
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, located, unknown, warn
from smpsim.model.covariance import Covariance
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.names import NameCheck
from smpsim.model.states import State, code_type, plain_name, state_code, state_members, state_name
from smpsim.model.transition import Transition, is_plain
from smpsim.model.variables import RewardRule, Value, declared, declared_rewards, parsed
from smpsim.numerics.arrays import Bools, Floats

__all__ = ["Model", "Transition"]

_Value = TypeVar("_Value")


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
    parameters : mapping, optional
        Named numbers for the expressions. One that is given as a distribution is uncertain: it is drawn once
        for each of `draws`, and is at its mean otherwise.
    variables : mapping, optional
        Each individual's own values, with the first value as a number, an expression or a distribution. With
        ``{"dist": ..., "shared_by": "clinic"}``, those with one value of that covariate share a draw.
    rewards : mapping, optional
        Named costs or rewards, each a mapping with `states` (rates), `transitions` (amounts, under keys
        such as "well:ill") and `discount`.
    terms : mapping, optional
        Names for expressions of covariates, which `effects` can then use, as in
        ``{"treated:age": "treated * age"}``. `fit` writes its interactions and splines here.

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
    parameters: Mapping[str, Value] = field(default=FrozenMap({}))
    variables: Mapping[str, Value] = field(default=FrozenMap({}))
    rewards: Mapping[str, RewardRule] = field(default=FrozenMap({}))
    terms: Mapping[str, str] = field(default=FrozenMap({}))

    def __init__(
        self,
        transitions: Iterable[Transition],
        start: State | Mapping[Any, float] | None = None,
        *,
        capacity: Mapping[Any, int] | None = None,
        categories: Mapping[str, Sequence[str | float]] | None = None,
        covariance: Covariance | None = None,
        parameters: Mapping[str, object] | None = None,
        variables: Mapping[str, object] | None = None,
        rewards: Mapping[str, Mapping[str, object] | RewardRule] | None = None,
        terms: Mapping[str, str] | None = None,
        _in_system: bool = False,
    ) -> None:
        checks.store(self, transitions=_with_one_spelling(checks.sequence("transitions", transitions)))
        code_type(len(self.states))
        _warn_of_misspelt_ends(self)
        for state, exits in zip(self.states, self._exits, strict=True):
            _check_probabilities(state, exits)
        if covariance is not None and not isinstance(covariance, Covariance):
            raise SmpsimError(f"covariance must be a Covariance, not {covariance!r}.")
        places = {
            self._transient(state, "state in capacity"): checks.whole(f"the capacity of {state!r}", count)
            for state, count in checks.mapping("capacity", capacity, "{repair = 2}").items()
        }
        checks.store(self, terms=_defined_terms(terms, terms_of(self)))
        checks.store(
            self,
            start=self._start_shares(self.transitions[0].source if start is None else start),
            capacity=FrozenMap(places),
            categories=_categories(categories, [term for term in terms_of(self) if term not in self.terms]),
            covariance=covariance,
            parameters=declared("parameter", parameters),
            variables=declared("variable", variables),
            rewards=declared_rewards(rewards),
        )
        for name, rule in self.rewards.items():
            with located(f"reward {name}"):
                for key in rule.states:
                    state_members(self.states, key)
                for key in rule.transitions:
                    paid_transition(self, key)
        if not _in_system and (
            has_memory(self) or self.rewards
        ):  # a system knows more names, and checks them
            self._read_covariates  # noqa: B018 (working it out checks every name)

    def _start_shares(self, start: State | Mapping[Any, float]) -> Mapping[str, float]:
        shares: dict[str, float] = {}
        for given, share in start.items() if isinstance(start, Mapping) else [(start, 1.0)]:
            name = self._transient(given, "start state")
            shares[name] = shares.get(name, 0) + checks.non_negative(f"start's share of {name!r}", share)
        checks.probabilities("the probabilities in start", shares.values())
        return FrozenMap(shares)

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
        """The covariates that must be given: those with effects, and those that expressions read."""
        needed = (*effect_columns(self), *self._read_covariates)
        declared_here = {*self.variables, *self.parameters}
        return tuple(name for name in dict.fromkeys(needed) if name.partition("[")[0] not in declared_here)

    @cached_property
    def _read_covariates(self) -> tuple[str, ...]:
        """The covariates that expressions read."""
        if not has_memory(self) and not self.rewards:
            return ()
        with_effects = [name.partition("[")[0] for name in effect_columns(self)]
        others = [*with_effects, *self.categories]
        names = NameCheck(self.parameters, self.variables, others, covariates_allowed=True)
        names.declarations()
        names.transitions(self.transitions, settable=self.variables)
        names.rewards(self.rewards, in_rates=["time"])
        return tuple(names.covariates)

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
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __repr__(self) -> str:
        start = next(iter(self.start)) if len(self.start) == 1 else self.start
        head = f"Model: starts in {start}; absorbing: {', '.join(self.absorbing) or 'none'}"
        head += f"; capacity: {self.capacity}" if self.capacity else ""
        tables = [f"{key}: {getattr(self, key)}" for key in ("parameters", "variables") if getattr(self, key)]
        if self.rewards:
            tables.append(f"rewards: {', '.join(self.rewards)}")
        return "\n  ".join([head, *tables, *map(str, self.transitions)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _warn_of_misspelt_ends(model: "Model") -> None:
    """A slip in a destination makes a new state, which has no way out."""
    transient = {state.casefold(): state for state in model.states if state not in model.absorbing}
    for state in model.absorbing:
        if len(state) > 1 and state.casefold() in transient:
            warn(
                f"{state!r} is a state of its own, with no way out, and differs from "
                f"{transient[state.casefold()]!r} only in its capitals. Check the spelling."
            )


def _with_one_spelling(transitions: Sequence[Transition]) -> tuple[Transition, ...]:
    """Names that print alike are one state, spelt as it first was."""
    spelling: dict[str, str] = {}
    respelt = []
    for transition in transitions:
        if not isinstance(transition, Transition):
            raise SmpsimError(f"transitions must all be Transition objects, not {transition!r}.")
        source, dest = (
            spelling.setdefault(plain_name(name), name) for name in (transition.source, transition.dest)
        )
        same = (source, dest) == (transition.source, transition.dest)
        respelt.append(transition if same else changed(transition, source=source, dest=dest))
    return tuple(respelt)


def _check_probabilities(state: str, exits: Sequence[Transition]) -> None:
    probs = [transition.prob for transition in exits if transition.prob is not None]
    if probs and len(probs) < len(exits):
        raise SmpsimError(f"state {state!r}: give prob to every transition out of it, or to none.")
    if probs and not any(isinstance(prob, str) for prob in probs):
        checks.probabilities(f"the probabilities out of state {state!r}", probs)


def _categories(given: object, terms: Sequence[str]) -> Mapping[str, tuple[str, ...]]:
    if given is not None and not isinstance(given, Mapping):
        raise SmpsimError(f'categories must map names to lists, as in {{group = ["A", "B"]}}, not {given!r}.')
    categories = {
        str(name): tuple(map(state_name, checks.sequence(f"the categories of {name}", values)))
        for name, values in (given or {}).items()
    }
    for name, values in categories.items():
        own = dict.fromkeys(f"{name}[{value}]" for value in values)
        for term in terms:
            if (term == name or term.startswith(f"{name}[")) and term not in own:
                raise unknown("effect", term, own)
    return FrozenMap(categories)


def _defined_terms(given: object, used: Sequence[str]) -> Mapping[str, str]:
    terms = checks.mapping("terms", given, '{"log(age)" = "log(age)"}')
    for name, text in terms.items():
        with located(f"term {name}"):
            if not isinstance(text, str) or not parsed(text).names:
                raise SmpsimError(f"it must be an expression of covariates, in quotes, not {text!r}.")
            if name not in used:
                raise SmpsimError("no transition has an effect of it. Give it one, or remove the term.")
    return FrozenMap(terms)


def strata_of(model: Model) -> tuple[str, ...]:
    """The terms that mark the strata."""
    return tuple(dict.fromkeys(transition.stratum for transition in model.transitions if transition.stratum))


def terms_of(model: Model) -> tuple[str, ...]:
    """What the effects multiply (numbers, single categories and defined `terms`), and then the strata."""
    with_effects = (term for transition in model.transitions for term in transition.effects)
    return tuple(dict.fromkeys((*with_effects, *strata_of(model))))


def effect_columns(model: Model) -> tuple[str, ...]:
    """The covariates or variables that the terms are made from."""
    columns = {f"{name}[{value}]": name for name, values in model.categories.items() for value in values}
    each_term = (
        parsed(model.terms[term]).names if term in model.terms else [columns.get(term, term)]
        for term in terms_of(model)
    )
    return tuple(dict.fromkeys(name for names in each_term for name in names))


def has_expressions(model: Model) -> bool:
    """Whether the model has parameters, variables, or transitions that are not those of a semi-Markov
    model.
    """
    if "has expressions" not in model._derived:
        plain = not model.parameters and not model.variables and all(map(is_plain, model.transitions))
        model._derived["has expressions"] = not plain
    return bool(model._derived["has expressions"])


def has_memory(model: Model) -> bool:
    """Whether the engines must work out each individual's transitions: from expressions, or by stratum."""
    return has_expressions(model) or any(transition.stratum for transition in model.transitions)


def paid_transition(model: Model, key: str) -> tuple[int, int]:
    """The source and destination that a reward's key "from:to" names."""
    pairs = {f"{t.source}:{t.dest}": (t.source, t.dest) for t in model.transitions}
    spelt = ":".join(part.strip() for part in key.split(":"))
    if key not in pairs and spelt not in pairs:
        raise unknown("transition", key, pairs)
    source, dest = pairs.get(key) or pairs[spelt]
    return model.states.index(source), model.states.index(dest)


def changed(original: _Value, **checked: object) -> _Value:
    """A copy of a frozen value, such as a transition or a model, with fields that need no checking
    replaced.
    """
    same = copy.copy(original)  # a model's copy keeps nothing that was worked out from it
    checks.store(same, **checked)
    return same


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
    for transition in model.transitions:
        source, dest = model.states.index(transition.source), model.states.index(transition.dest)
        edges[source, dest] |= transition.prob != 0
    return edges


def with_states(model: Model, states: Sequence[str]) -> Model:
    """The same model with its states numbered as given.

    Those that it lacks are absorbing, and never entered.
    """
    return changed(model, states=tuple(states))
