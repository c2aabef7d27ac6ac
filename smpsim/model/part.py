"""The parts of a system, and the resources that they share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from smpsim import checks
from smpsim.distributions.adapters import DistributionLike, as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.tables import from_table
from smpsim.errors import SmpsimError, listing, located, warn
from smpsim.model.covariance import Covariance
from smpsim.model.model import Model, changed
from smpsim.model.states import State, state_name
from smpsim.model.transition import Transition, label
from smpsim.model.variables import Formula, as_formula


class HasModel(Protocol):
    """A fit."""

    @property
    def model(self) -> Model: ...


@dataclass(frozen=True)
class Pattern:
    """Values that each hold for a time, in turn, and then repeat.

    With no `lasting`, one value always holds.
    """

    values: tuple[Formula, ...]
    lasting: tuple[Formula, ...] = ()

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (*self.values, *self.lasting)


def _pattern(table: Mapping[str, Any], key: str) -> Pattern:
    values = table[key]
    if isinstance(values, str) or not isinstance(values, Iterable):
        if "lasting" in table:
            raise SmpsimError(
                f"with lasting, {key} must be a list too, with a value for each length of time."
            )
        return Pattern((as_formula(key, values),))
    values = checks.sequence(key, values)
    lasting = checks.sequence("lasting", table["lasting"]) if "lasting" in table else ()
    if len(lasting) != len(values):
        raise SmpsimError(f"{key} has {len(values)} values, so lasting needs as many lengths of time.")
    return Pattern(
        tuple(as_formula(key, x) for x in values), tuple(as_formula("lasting", x) for x in lasting)
    )


@dataclass(frozen=True)
class Resource:
    """So many units, or a pattern of shifts. With `preempt`, a better priority takes a unit from a worse."""

    size: Pattern
    preempt: bool = False


def as_resource(given: object) -> Resource:
    if isinstance(given, Resource):
        return given
    table = given if isinstance(given, Mapping) else {"size": given}
    checks.keys(table, ["size"], ["lasting", "preempt"])
    if not isinstance(preempt := table.get("preempt", False), bool | np.bool_):
        raise SmpsimError(f"preempt must be true or false, not {preempt!r}.")
    return Resource(_pattern(table, "size"), bool(preempt))


def _as_arrivals(given: object) -> Distribution | Pattern:
    if isinstance(given, Pattern):
        return given
    if isinstance(given, Mapping) and "dist" not in given:
        checks.keys(given, ["rate"], ["lasting", "dist"])
        return _pattern(given, "rate")
    return as_distribution(from_table(given) if isinstance(given, Mapping) else given)


def checked_name(kind: str, name: object) -> str:
    if not isinstance(name, str) or not name.strip() or set(name) & set(".+:,"):
        raise SmpsimError(
            f"a {kind}'s name must be text with none of the signs . + : and comma, not {name!r}."
        )
    return name.strip()


@dataclass(frozen=True, init=False)
class Part:
    """Some individuals of a system, who all follow one model.

    Parameters
    ----------
    name : str
        In expressions, ``name.state`` counts the individuals in a state.
    transitions : list of Transition, or Model, optional
        With `model`, these extend it. One with the source and destination of a transition of `model` adds
        its keys to that transition.
    model : Model or Fit, optional
        A model to start from, such as a fitted lifetime.
    count : int or str, optional
        How many there are at time 0. By default 1, or 0 with `arrivals`.
    arrivals : distribution or mapping, optional
        The distribution of the gaps between new individuals. ``{"rate": [4, 1], "lasting": [8, 16]}`` is a
        Poisson process whose rate follows a repeating pattern.
    start, categories, covariance, parameters, variables, rewards, terms : optional
        As for `Model`. The covariates of a fitted model get their values from `variables`.

    Examples
    --------
    >>> from smpsim import Exponential
    >>> Part("pump", [Transition("up", "down", Exponential(rate=0.1))], count=3).model.states
    ('up', 'down')
    """

    name: str
    model: Model
    count: Formula
    arrivals: Distribution | Pattern | None

    def __init__(
        self,
        name: str,
        transitions: Iterable[Transition] | Model | None = None,
        *,
        model: Model | HasModel | None = None,
        count: int | str | None = None,
        arrivals: DistributionLike | Mapping[str, object] | None = None,
        start: State | Mapping[Any, float] | None = None,
        categories: Mapping[str, Sequence[str | float]] | None = None,
        covariance: Covariance | None = None,
        parameters: Mapping[str, object] | None = None,
        variables: Mapping[str, object] | None = None,
        rewards: Mapping[str, Mapping[str, object]] | None = None,
        terms: Mapping[str, str] | None = None,
    ) -> None:
        checks.store(self, name=checked_name("part", name))
        with located(f"part {self.name}"):
            if isinstance(transitions, Model):
                if model is not None:
                    raise SmpsimError(
                        "it has two models. Give one, and a list of transitions that extend it."
                    )
                model, transitions = transitions, None
            base = getattr(model, "model", model)
            if base is not None and not isinstance(base, Model):
                raise SmpsimError(
                    f"model must be a Model or a Fit, not {base!r}. read_model(file) loads one."
                )
            if base is not None and base.capacity:
                raise SmpsimError("its model has a capacity. In a system, use a resource and needs instead.")
            tables: dict[str, Any] = {
                "categories": categories,
                "parameters": parameters,
                "variables": variables,
                "rewards": rewards,
                "terms": terms,
            }
            for key, table in tables.items():
                tables[key] = {**getattr(base, key, {}), **checks.mapping(key, table, "{name = ...}")}
            if base is None:
                own = Model(transitions or (), start, covariance=covariance, **tables, _in_system=True)
            else:
                extended = _extended(base, transitions or ())
                start = base.start if start is None else start
                _check_entered(base, extended, start)
                own = Model(
                    extended, start, covariance=covariance or base.covariance, **tables, _in_system=True
                )
            if count is None:
                count = 1 if arrivals is None else 0
            elif not isinstance(count, str):
                checks.whole("count", count, 0)
            with located("arrivals"):
                checks.store(self, arrivals=None if arrivals is None else _as_arrivals(arrivals))
            checks.store(self, model=own, count=as_formula("count", count))


def _extended(base: Model, additions: Iterable[Transition]) -> list[Transition]:
    transitions = list(base.transitions)
    for addition in additions:
        if not isinstance(addition, Transition):
            raise SmpsimError(f"transitions must all be Transition objects, not {addition!r}.")
        same = [
            k
            for k, transition in enumerate(base.transitions)
            if label(addition) in (label(transition), label(changed(transition, stratum=None)))
        ]
        if len({base.transitions[k].stratum for k in same}) < len(same):
            raise SmpsimError(
                f"its model has {len(same)} transitions {label(addition)}, so it is unclear which to extend. "
                f"Edit that model."
            )
        # A file lends the first stratum's sojourn to an addition that has none.
        if len(same) > 1 and addition.sojourn == base.transitions[same[0]].sojourn:
            addition = changed(addition, sojourn=Immediate(value=0))
        for k in same:
            transitions[k] = _overlaid(transitions[k], addition, is_fitted=bool(base.covariance))
        if not same:
            transitions.append(addition)
    return transitions


def _check_entered(base: Model, transitions: list[Transition], start: State | Mapping[Any, float]) -> None:
    """Refuse an added transition that can never happen. It was meant for a state of another name."""
    starts = map(state_name, start if isinstance(start, Mapping) else [start])
    entered = {*base.states, *starts, *(transition.dest for transition in transitions)}
    for transition in transitions:
        if transition.source not in entered:
            raise SmpsimError(
                f"nothing enters {transition.source!r}, so {label(transition)} would never happen. Name one "
                f"of its model's states: {listing(base.states)}."
            )


def _overlaid(original: Transition, addition: Transition, *, is_fitted: bool) -> Transition:
    """The original transition, with the keys that the addition gives."""
    keys = [entry.name for entry in fields(Transition)][3:]
    given = {
        key: getattr(addition, key) for key in keys if getattr(addition, key) != getattr(Transition, key)
    }
    has_new_sojourn = not isinstance(addition.sojourn, Immediate) and addition.sojourn != original.sojourn
    if has_new_sojourn and is_fitted:
        raise SmpsimError(
            f"{label(original)} was fitted, so another sojourn would not match its covariance. Leave out "
            "sojourn to add keys to it, or give a further way to fail a state of its own."
        )
    if (
        "when" in given
        and given.keys() <= {"when", "sets"}
        and not has_new_sojourn
        and not isinstance(original.sojourn, Immediate)
    ):
        warn(
            f"when on {label(original)} pauses that transition of the model, and does not add an immediate "
            "one. Write it as speed if that is meant. Otherwise lead the new transition to a state of its "
            "own."
        )
    arguments = {key: getattr(original, key) for key in keys} | given
    return Transition(
        original.source, original.dest, addition.sojourn if has_new_sojourn else original.sojourn, **arguments
    )
