"""A system with its parameters' values folded in: what its engines and its exact solver work from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from smpsim import checks, limits
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.derived import under_effect
from smpsim.errors import SmpsimError, located, unknown
from smpsim.expressions.folding import folded
from smpsim.expressions.texts import TextCodes
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.binding import (
    BoundTransition,
    bind_transition,
    declare_parameters,
    declare_variables,
    exits_in_order,
    quoted_texts,
)
from smpsim.model.formulas import BoundFormula, Scope
from smpsim.model.model import paid_transition, start_vector
from smpsim.model.names import NameCheck
from smpsim.model.part import Part, Pattern
from smpsim.model.states import state_members
from smpsim.model.system import System
from smpsim.model.variables import Formula, RewardRule, expressions_in, parsed
from smpsim.numerics.arrays import Floats

OWN = "own:"  # at run time, an individual's own variable has this before its name
LONE_PART = "individual"  # the name of the one part, when a model is run as a system


@dataclass(frozen=True, eq=False)
class Cycle:
    """A step function that repeats: `values[j]` holds from `edges[j]` to `edges[j + 1]`."""

    values: Floats
    edges: Floats

    @cached_property
    def areas(self) -> Floats:
        """The integral of the function up to each edge."""
        return np.append(0, np.cumsum(self.values * np.diff(self.edges)))

    def time_at(self, area: float) -> float:
        """The time at which the integral of the function reaches `area`."""
        if not self.areas[-1]:
            return math.inf
        turns, rest = divmod(area, self.areas[-1])
        piece = int(self.areas.searchsorted(rest, "right")) - 1
        return float(
            turns * self.edges[-1] + self.edges[piece] + (rest - self.areas[piece]) / self.values[piece]
        )


@dataclass(frozen=True, eq=False)
class BoundPart:
    name: str
    states: tuple[str, ...]
    start: Floats  # the probability of each state
    count: int
    arrivals: Distribution | Cycle | None  # the gaps, or the rate of a Poisson process
    transitions: list[BoundTransition]
    first_values: dict[str, Any]  # for each own variable: a formula, a distribution or a BoundVarying
    scope: Scope

    @cached_property
    def exits(self) -> list[list[BoundTransition]]:
        return exits_in_order(self.transitions, len(self.states))

    @cached_property
    def counts(self) -> list[str]:
        """The name of each state's count."""
        return [f"{self.name}.{state}" for state in self.states]


@dataclass(frozen=True, eq=False)
class BoundResource:
    name: str
    size: Cycle
    preempt: bool

    @property
    def has_shifts(self) -> bool:
        return len(self.size.values) > 1


@dataclass
class SystemReward:
    """Rates by state or count, and amounts by transition. Entries with one key add up."""

    discount: float
    rates: list[tuple[str, BoundFormula]] = field(default_factory=list)
    state_amounts: list[tuple[str, str, float]] = field(default_factory=list)
    part_amounts: list[tuple[BoundTransition, BoundFormula]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class BoundSystem:
    states: tuple[str, ...]
    state: BoundFormula | None  # the place of the system's state, or -1 if no condition holds
    parts: list[BoundPart]
    resources: list[BoundResource]
    first_values: dict[str, Any]  # of the system's variables
    rewards: dict[str, SystemReward]
    scope: Scope

    @cached_property
    def counts(self) -> list[str]:
        of_resources = [
            f"{resource.name}.{what}" for resource in self.resources for what in ("busy", "waiting")
        ]
        return [name for part in self.parts for name in part.counts] + of_resources

    def no_state_error(self, values: Mapping[str, float], time: float | None) -> SmpsimError:
        assert self.state is not None
        where = ", ".join(self.scope.described(name, values) for name in self.state.names)
        return SmpsimError(
            f"none of the system's states holds{'' if time is None else f' at time {time:g}'}, where "
            f"{where}. "
            'End the states with one whose condition is "True", and look for a division by zero.'
        )


def _constant(scope: Scope, formula: Formula, place: str) -> float:
    value = scope.bind(formula, place).constant
    assert value is not None
    return checks.non_negative(place, value)


def _cycle(pattern: Pattern, scope: Scope, key: str) -> Cycle:
    lasting = [
        checks.positive("each of lasting", _constant(scope, time, "lasting")) for time in pattern.lasting
    ]
    values = np.array([_constant(scope, value, key) for value in pattern.values])
    return Cycle(values, np.append(0, np.cumsum(lasting or [1.0])))


def with_ratios_folded(transition: BoundTransition) -> BoundTransition:
    """The transition with a constant hazard ratio or time ratio moved into its distribution."""
    for key in ("hazard_ratio", "time_ratio"):
        ratio = getattr(transition, key)
        if ratio is not None and ratio.constant and isinstance(transition.sojourn, Distribution):
            sojourn = under_effect(
                transition.sojourn, math.log(ratio.constant), accelerated=key == "time_ratio"
            )
            transition = replace(transition, sojourn=sojourn, **{key: None})  # type: ignore[arg-type]
    return transition


def refuse_competing_baselines(exits: list[list[BoundTransition]]) -> None:
    for transitions in exits:
        cox = [transition.label for transition in transitions if isinstance(transition.sojourn, CoxBaseline)]
        if len(cox) > 1:
            raise SmpsimError(
                f"{' and '.join(cox)} are competing Cox baselines, whose tied steps would all go to the "
                f"first "
                "in a system or on the compiled engine. Fit a spline instead."
            )


def _check_categories(part: Part, scope: Scope) -> None:
    for name, categories in part.model.categories.items():
        meaning = scope.meanings.get(name)
        if isinstance(meaning, Constant):
            value = scope.shown(name, np.array(meaning.value)).item()
            text = value if isinstance(value, str) else f"{value:g}"
            if text not in categories:
                raise unknown(f"category of {name},", text, categories)


def _bind_part(part: Part, outer: Scope) -> BoundPart:
    model, scope = part.model, outer.inner()
    with located(f"part {part.name}"):
        declare_parameters(scope, model.parameters)
        changing = {name for transition in model.transitions for name in transition.sets}
        first_values = declare_variables(scope, model.variables, changing, prefix=OWN)
        _check_categories(part, scope)
        count = checks.whole("count", _constant(outer, part.count, "count"), 0)
        if count > limits.INDIVIDUALS:
            raise SmpsimError(f"a count of {count:,} is past the limit of {limits.INDIVIDUALS:,}. Use fewer.")
        arrivals: Distribution | Cycle | None = None
        if isinstance(part.arrivals, Pattern):
            arrivals = _cycle(part.arrivals, outer, "rate")
        elif part.arrivals is not None:
            arrivals = as_distribution(scope.bind_distribution(part.arrivals, "arrivals"))
    transitions = [
        with_ratios_folded(bind_transition(number, transition, model, scope, f"part {part.name}: "))
        for number, transition in enumerate(model.transitions)
    ]
    bound = BoundPart(
        part.name, model.states, start_vector(model), count, arrivals, transitions, first_values, scope
    )
    refuse_competing_baselines(bound.exits)
    return bound


def _state_formula(system: System, scope: Scope) -> BoundFormula | None:
    tree: Node = Constant(-1.0)
    for place, (name, condition) in reversed(list(enumerate(system.states.items()))):
        tree = Operation("if", (scope.bind(condition, f"state {name}").tree, Constant(float(place)), tree))
    return BoundFormula(folded(tree, {})) if system.states else None


class _RewardBinder:
    """Binds the system's rewards, and adds each part's to the system's of the same name."""

    def __init__(self, system: System, parts: list[BoundPart], scope: Scope) -> None:
        self.system, self.scope = system, scope
        self.parts = {part.name: (part, bound) for part, bound in zip(system.parts, parts, strict=True)}
        self.rewards: dict[str, SystemReward] = {}

    def add(self, name: str, rule: RewardRule, part_name: str | None = None) -> None:
        scope = self.scope if part_name is None else self.parts[part_name][1].scope
        prefix = "" if part_name is None else f"{part_name}."
        with located(f"reward {name}"):
            if part_name is None:
                for text in expressions_in(rule.discount):
                    parsed(text).check_names(self.system.parameters)
            discount = _constant(scope, rule.discount, "discount")
            reward = self.rewards.setdefault(name, SystemReward(discount))
            if discount != reward.discount:
                raise SmpsimError(f"the part {part_name} discounts it at another rate. Give it one discount.")
            for key, paid in rule.states.items():
                self._add_rate(reward, key, paid, part_name)
            for key, paid in rule.transitions.items():
                self._add_amount(reward, prefix + key, paid)

    def _check(self, paid: Formula, part: Part | None, special: tuple[str, ...]) -> None:
        system = self.system
        own = [] if part is None else [*part.model.parameters, *part.model.variables]
        names = NameCheck(
            system.parameters, system.variables, [*system.counts, *own], covariates_allowed=False
        )
        for text in expressions_in(paid):
            names.expression(text, special)

    def _add_rate(self, reward: SystemReward, key: str, paid: Formula, part_name: str | None) -> None:
        known = (
            [*self.system.states, *self.system.counts]
            if part_name is None
            else self.parts[part_name][1].states
        )
        for place in np.flatnonzero(state_members(known, key)):
            state = known[place] if part_name is None else f"{part_name}.{known[place]}"
            part, bound = self.parts.get(
                state.partition(".")[0] if state in self.system.counts else "", (None, None)
            )
            self._check(paid, part, ())
            rate = (self.scope if bound is None else bound.scope).bind(paid, f"the rate of {state}")
            if any(name.startswith(OWN) for name in rate.names):
                raise SmpsimError(
                    f"the rate of {state} is paid for each one in the count, so it cannot use an "
                    f"individual's "
                    "own variables. Pay an amount when the individual leaves, which may use them and sojourn."
                )
            reward.rates.append((state, rate))

    def _add_amount(self, reward: SystemReward, key: str, paid: Formula) -> None:
        owner, _, pair = key.partition(".")
        if owner in self.parts:
            part, bound = self.parts[owner]
            self._check(paid, part, ("time", "sojourn"))
            ends = paid_transition(part.model, pair.replace(f":{owner}.", ":"))
            amount = bound.scope.bind(paid, f"the amount of {key}")
            reward.part_amounts += [(t, amount) for t in bound.transitions if (t.source, t.dest) == ends]
            return
        states = self.system.states
        pairs = {f"{j}:{k}": (j, k) for j in states for k in states if j != k}
        if key not in pairs:
            of_parts = [
                f"{p.name}.{t.source}:{t.dest}" for p in self.system.parts for t in p.model.transitions
            ]
            raise unknown("transition", key, [*pairs, *of_parts])
        self._check(paid, None, ())
        value = self.scope.bind(paid, f"the amount of {key}").constant
        if value is None:
            raise SmpsimError(f"the amount of {key} may use only parameters. Pay it on a part's transition.")
        reward.state_amounts.append((*pairs[key], value))


def system_texts(system: System) -> list[str]:
    """Every text that a system's expressions or choices mention."""
    in_states = [
        text
        for x in system.states.values()
        for formula in expressions_in(x)
        for text in parsed(formula).texts
    ]
    return [
        *in_states,
        *quoted_texts(system),
        *(text for part in system.parts for text in quoted_texts(part.model)),
    ]


def bind_system(system: System) -> BoundSystem:
    if "bound" not in system._derived:
        system._derived["bound"] = _bound(system)
    bound: BoundSystem = system._derived["bound"]
    return bound


def _bound(system: System) -> BoundSystem:
    scope = Scope(TextCodes(system_texts(system)))
    declare_parameters(scope, system.parameters)
    # Even a variable that no transition sets may be changed, by a user's own process.
    first_values = declare_variables(scope, system.variables, changing=system.variables)
    for name in system.counts:
        scope.declare(name, Name(name), is_text=False)
    parts = [_bind_part(part, scope) for part in system.parts]
    resources = []
    for name, resource in system.resources.items():
        with located(f"resource {name}"):
            size = _cycle(resource.size, scope, "size")
            for units in size.values.tolist():
                checks.whole("size", units, 0)
        resources.append(BoundResource(name, size, resource.preempt))
    binder = _RewardBinder(system, parts, scope)
    for name, rule in system.rewards.items():
        binder.add(name, rule)
    for part in system.parts:
        for name, rule in part.model.rewards.items():
            binder.add(name, rule, part.name)
    state = _state_formula(system, scope)
    return BoundSystem(tuple(system.states), state, parts, resources, first_values, binder.rewards, scope)
