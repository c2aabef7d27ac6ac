"""A system: parts that affect one another through shared resources and conditions on counts."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from smpsim import checks
from smpsim.distributions.base import Distribution
from smpsim.errors import SmpsimError, listing, located, unknown, warn
from smpsim.model.covariates import effect_names
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import terms_of
from smpsim.model.names import NameCheck
from smpsim.model.part import Part, Pattern, Resource, as_resource, checked_name
from smpsim.model.states import code_type, state_name
from smpsim.model.transition import label
from smpsim.model.variables import (
    Formula,
    RewardRule,
    SharedDraw,
    Value,
    as_formula,
    declared,
    declared_rewards,
    expressions_in,
    parsed,
)


@dataclass(frozen=True, init=False, repr=False)
class System:
    """Individuals that affect one another: a generalised semi-Markov process.

    In an expression, ``pump.up`` is how many of the part `pump` are in the state `up`, and ``crew.waiting``
    and ``crew.busy`` count a resource's queue and its units in use.

    Parameters
    ----------
    parts : list of Part
        At a tie, the parts move in this order.
    resources : mapping, optional
        For each resource its number of units, or a mapping with `size`, `preempt` and, for shifts, `lasting`.
    states : mapping, optional
        The system's own states, each with a condition. The system is in the first whose condition holds.
    parameters, variables : mapping, optional
        As for `Model`, for the whole system. Any part may read these variables and change them with `sets`.
    rewards : mapping, optional
        As for `Model`. The states may be the system's or counts, and the transitions may be a part's, as in
        "pump.up:repair".

    Examples
    --------
    >>> from smpsim import Exponential, Transition
    >>> fails = Transition("up", "repair", Exponential(rate=0.001))
    >>> mends = Transition("repair", "up", Exponential(rate=0.05), needs="crew")
    >>> System(
    ...     [Part("pump", [fails, mends], count=3)],
    ...     resources={"crew": 1},
    ...     states={"up": "pump.up >= 2", "down": True},
    ... ).counts
    ('pump.up', 'pump.repair', 'crew.busy', 'crew.waiting')
    """

    parts: tuple[Part, ...]
    resources: Mapping[str, Resource]
    states: Mapping[str, Formula]
    parameters: Mapping[str, Value]
    variables: Mapping[str, Value]
    rewards: Mapping[str, RewardRule]

    def __init__(
        self,
        parts: Iterable[Part],
        *,
        resources: Mapping[str, object] | None = None,
        states: Mapping[str, str | bool] | None = None,
        parameters: Mapping[str, object] | None = None,
        variables: Mapping[str, object] | None = None,
        rewards: Mapping[str, Mapping[str, object] | RewardRule] | None = None,
    ) -> None:
        checks.store(self, parts=checks.sequence("parts", parts))
        strangers = [part for part in self.parts if not isinstance(part, Part)]
        if strangers:
            raise SmpsimError(f"parts must all be Part objects, not {strangers[0]!r}.")
        shared = {}
        for name, given in checks.mapping("resources", resources, "{crew = 2}").items():
            with located(f"resource {name}"):
                shared[checked_name("resource", name)] = as_resource(given)
        conditions = checks.mapping("states", states, '{up = "pump.up >= 2", down = "True"}')
        checks.store(
            self,
            resources=FrozenMap(shared),
            states=FrozenMap(
                {state_name(name): as_formula(f"state {name}", x) for name, x in conditions.items()}
            ),
            parameters=declared("parameter", parameters),
            variables=declared("variable", variables),
            rewards=declared_rewards(rewards),
        )
        code_type(len(self.states))
        _check_distinct(self)
        _check_own_expressions(self)
        for part in self.parts:
            with located(f"part {part.name}"):
                _check_part(self, part)
        needed = {transition.needs for part in self.parts for transition in part.model.transitions}
        if idle := [name for name in self.resources if name not in needed]:
            warn(
                f"no transition needs {listing(idle)}, so nothing waits for it. Add needs to the transitions "
                f"that do."
            )

    @cached_property
    def counts(self) -> tuple[str, ...]:
        """The names of the counts: each part's individuals by state, and each resource's use and queue."""
        in_states = [f"{part.name}.{state}" for part in self.parts for state in part.model.states]
        return (*in_states, *(f"{name}.{what}" for name in self.resources for what in ("busy", "waiting")))

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        """What the engines work out from a system, kept because studies ask again and again."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __repr__(self) -> str:
        lines = [
            f"System: states {listing(self.states) or 'none'}; resources {listing(self.resources) or 'none'}"
        ]
        for part in self.parts:
            count = f"{part.count:g}" if isinstance(part.count, float) else part.count
            lines.append(f"  {part.name}: {count} at the start{', and arrivals' if part.arrivals else ''}")
            lines += [f"    {transition}" for transition in part.model.transitions]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _check_distinct(system: System) -> None:
    names = [*(part.name for part in system.parts), *system.resources]
    repeated = [name for name in names if names.count(name) > 1]
    repeated += [
        name for name in (*system.states, *system.parameters, *system.variables) if name in system.counts
    ]
    if repeated:
        raise SmpsimError(f"{repeated[0]} names two things. Rename one of them.")
    for variables in (system.variables, *(part.model.variables for part in system.parts)):
        shared = [name for name, value in variables.items() if isinstance(value, SharedDraw)]
        if shared:
            raise SmpsimError(
                f"the variable {shared[0]} has shared_by, and a system has no table of covariates. Declare "
                f"it "
                "again without that key: in a part for a draw each, or in the system for one that all share."
            )


def _check_constant(system: System, key: str, formulas: Iterable[Formula]) -> None:
    """Sizes and patterns are fixed for a whole run, so they may use parameters alone."""
    with located(key):
        for formula in formulas:
            for text in expressions_in(formula):
                parsed(text).check_names(system.parameters)


def _check_own_expressions(system: System) -> None:
    NameCheck(system.parameters, system.variables, (), covariates_allowed=False).declarations()
    names = NameCheck(system.parameters, system.variables, system.counts, covariates_allowed=False)
    for state, condition in system.states.items():
        with located(f"state {state}"):
            for text in expressions_in(condition):
                names.expression(text)
    always = [state for state, condition in list(system.states.items())[:-1] if condition in ("True", 1.0)]
    if always:
        raise SmpsimError(
            f"state {always[0]} always holds, so the system is never in a state listed after it. Put it last."
        )
    for name, resource in system.resources.items():
        _check_constant(system, f"resource {name}", resource.size.formulas)


def _check_part(system: System, part: Part) -> None:
    model, outer = part.model, [*system.parameters, *system.variables]
    hidden = [name for name in (*model.parameters, *model.variables) if name in outer]
    if hidden:
        raise SmpsimError(f"{hidden[0]} is declared here and for the whole system too. Rename or remove one.")
    names = NameCheck(model.parameters, model.variables, [*outer, *system.counts], covariates_allowed=False)
    names.declarations(system.parameters)
    names.transitions(model.transitions, settable=[*model.variables, *system.variables])
    names.rewards(model.rewards, in_rates=())
    for term in terms_of(model):
        missing = [name for name in effect_names(term, model) if name not in names.known]
        if missing:
            raise SmpsimError(
                f"it has an effect of {term}, which has no value. Give it one, as in variables = "
                f"{{ {missing[0]} = 1 }}. Text needs its own quotes, as in \"'new'\"."
            )
    for transition in model.transitions:
        if transition.needs is not None and transition.needs not in system.resources:
            error = unknown("resource", transition.needs, system.resources)
            raise SmpsimError(f"transition {label(transition)} needs an {error} Declare it under resources.")
    _check_constant(system, "count", [part.count])
    if isinstance(part.arrivals, Pattern):
        _check_constant(system, "arrivals", part.arrivals.formulas)
    elif isinstance(part.arrivals, Distribution):
        with located("arrivals"):
            for text in expressions_in(part.arrivals):
                parsed(text).check_names([*model.parameters, *system.parameters])
