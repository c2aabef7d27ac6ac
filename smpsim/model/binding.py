"""A model with its parameters' values folded in: what the engines and the exact solver work from."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from smpsim import checks
from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.values import Choice, mean_of
from smpsim.distributions.varying import Varying
from smpsim.errors import SmpsimError, located
from smpsim.expressions.folding import folded
from smpsim.expressions.texts import TextCodes, distinct_texts, holds_text
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.covariates import Covariates, effect_names, effect_tree, is_on_variable, term_values
from smpsim.model.formulas import BoundFormula, BoundVarying, Scope
from smpsim.model.model import Model, paid_transition, terms_of
from smpsim.model.states import state_members
from smpsim.model.transition import Transition, expressions_of, label
from smpsim.model.variables import Formula, RewardRule, SharedDraw, Value, expressions_in, is_drawn, parsed
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class BoundTransition:
    """A transition's formulas. One that is None has no effect, and `sojourn` is None if it is immediate."""

    number: int  # its place among the model's transitions
    label: str
    source: int
    dest: int
    sojourn: Any  # a Distribution or a BoundVarying
    prob: BoundFormula | None = None
    clock: BoundFormula | None = None
    hazard_ratio: BoundFormula | None = None  # with the effects, unless they are accelerated
    time_ratio: BoundFormula | None = None  # from accelerated effects
    when: BoundFormula | None = None
    speed: BoundFormula | None = None
    sets: Mapping[str, BoundFormula] = field(default_factory=dict)
    needs: str | None = None
    priority: BoundFormula | None = None

    @cached_property
    def tie(self) -> float:
        """By how much, relatively, it must come sooner to beat a transition listed before it.

        Cox baselines share a tied time by their order within it, and so have no tolerance.
        """
        return 0.0 if isinstance(self.sojourn, CoxBaseline) else ties.TIE

    def timing(self) -> list[BoundFormula]:
        """The formulas that decide whether and when the transition happens."""
        own = (
            self.prob,
            self.clock,
            self.hazard_ratio,
            self.time_ratio,
            self.when,
            self.speed,
            self.priority,
        )
        varying = self.sojourn.formulas if isinstance(self.sojourn, BoundVarying) else []
        return [formula for formula in (*own, *varying) if formula is not None]


def exits_in_order(transitions: list[BoundTransition], states: int) -> list[list[BoundTransition]]:
    """For each state its transitions, with the immediate ones first, since they win a tie."""
    by_state: list[list[BoundTransition]] = [[] for _ in range(states)]
    for transition in sorted(transitions, key=lambda transition: transition.sojourn is not None):
        by_state[transition.source].append(transition)
    return by_state


@dataclass(frozen=True)
class BoundReward:
    """Rates by state, and amounts by source and destination. Entries for one state or pair add up."""

    rates: list[tuple[int, BoundFormula]]
    amounts: list[tuple[int, int, BoundFormula]]
    discount: BoundFormula


@dataclass(frozen=True, eq=False)
class BoundModel:
    model: Model
    scope: Scope
    transitions: list[BoundTransition]
    # For each variable that is neither given nor constant: a formula, a distribution or a BoundVarying.
    first_values: dict[str, Any]
    given: dict[str, Floats]  # the columns that formulas read, as numbers
    rewards: dict[str, BoundReward]

    @cached_property
    def exits(self) -> list[list[BoundTransition]]:
        return exits_in_order(self.transitions, len(self.model.states))

    @cached_property
    def changing(self) -> list[str]:
        """The variables that some transition sets."""
        return list(dict.fromkeys(name for transition in self.transitions for name in transition.sets))

    @cached_property
    def tables(self) -> dict[int, Any]:
        """Room for an engine to keep each transition's tabulated distribution."""
        return {}


def _values_and_rewards(owner: Any) -> Iterator[Value]:
    yield from (*owner.parameters.values(), *owner.variables.values())
    for rule in owner.rewards.values():
        yield from (*rule.states.values(), *rule.transitions.values(), rule.discount)


def expression_texts(owner: Any) -> list[str]:
    """The text of every expression of a model, or of a system apart from its parts and states."""
    texts = [text for value in _values_and_rewards(owner) for text in expressions_in(value)]
    return texts + [text for t in getattr(owner, "transitions", ()) for _, text in expressions_of(t)]


def choice_texts(value: Value) -> list[str]:
    """The texts that a drawn value may take."""
    distribution = value.distribution if isinstance(value, SharedDraw) else value
    if isinstance(distribution, Varying) and distribution.family is Choice:
        values = dict(distribution.settings)["values"]
    else:
        values = distribution.values if isinstance(distribution, Choice) else ()
    return [item for item in values if isinstance(item, str)]


def quoted_texts(owner: Any) -> list[str]:
    """Every text that the expressions or choices of a model, or of a system, mention."""
    chosen = [text for value in _values_and_rewards(owner) for text in choice_texts(value)]
    terms = terms_of(owner) if isinstance(owner, Model) else ()
    defined = [owner.terms[term] for term in terms if term in owner.terms]
    in_effects = [term.partition("[")[2][:-1] for term in terms if term not in owner.terms]
    quoted = [
        text for expression in (*expression_texts(owner), *defined) for text in parsed(expression).texts
    ]
    return [*chosen, *quoted, *filter(None, in_effects)]


def declare_parameters(scope: Scope, parameters: Mapping[str, Value], given: Collection[str] = ()) -> None:
    """Give each parameter its value, which for an uncertain one is its mean. The `given` are columns."""
    for name, value in parameters.items():
        place = f"parameter {name}"
        if name in given:
            continue
        if isinstance(value, float | str):
            is_text = scope.is_text(value, place)
            scope.declare(name, scope.bind(value, place, is_text=is_text).tree, is_text=is_text)
            continue
        assert not isinstance(value, SharedDraw)
        distribution = scope.bind_distribution(value, place)
        with located(place):
            scope.declare(name, Constant(checks.finite("its mean", mean_of(distribution))), is_text=False)


def declare_variables(
    scope: Scope,
    variables: Mapping[str, Value],
    changing: Collection[str],
    given: Collection[str] = (),
    prefix: str = "",
) -> dict[str, Any]:
    """Declare the variables, and return the first values of those that are neither `given` nor constant.

    At run time a variable goes by `prefix` and its name.
    """
    first_values = {}
    for name, value in variables.items():
        place = f"variable {name}"
        is_text = bool(choice_texts(value)) if is_drawn(value) else scope.is_text(value, place)  # type: ignore[arg-type]
        if name in given:
            if is_text != (name in scope.text_names):
                held, wanted = ("numbers", "text") if is_text else ("text", "a number")
                raise SmpsimError(
                    f"the covariate {name} holds {held}, but the {place} is {wanted}. Correct one."
                )
            continue
        if isinstance(value, float | str):
            first = scope.bind(value, place, is_text=is_text)
            if first.constant is not None and name not in changing:
                scope.declare(name, first.tree, is_text=is_text)
                continue
        else:
            first = scope.bind_distribution(
                value.distribution if isinstance(value, SharedDraw) else value, place
            )
        scope.declare(name, Name(prefix + name), is_text=is_text)
        first_values[prefix + name] = first
    return first_values


def _term(term: str, model: Model, scope: Scope, place: str) -> Node:
    """A term's value: its column if it is made from covariates, and otherwise its expression."""
    with located(place):
        return scope.meanings.get(_term_name(term)) or scope.codes.encode_tree(
            effect_tree(term, model, scope.text_names)
        )


def _effects(transition: Transition, model: Model, scope: Scope, place: str) -> BoundFormula | None:
    """exp(β'(x - centre))."""
    parts: list[Node] = []
    for term, effect in transition.effects.items():
        value = _term(term, model, scope, place)
        centred = Operation("+", (value, Constant(-transition.centre.get(term, 0.0))))
        parts.append(Operation("*", (Constant(effect), centred)))
    if not parts:
        return None
    total = reduce(lambda a, b: Operation("+", (a, b)), parts)
    return BoundFormula(
        folded(Operation("exp", (total,)), scope.meanings), f"{place}: the ratio from its effects", least=0
    )


def _term_name(term: str) -> str:
    return f"effect:{term}"


def _clock(transition: Transition) -> Formula | None:
    return {"reset": None, "forward": "time"}.get(transition.clock, transition.clock)  # type: ignore[arg-type]


def bind_transition(
    number: int, transition: Transition, model: Model, scope: Scope, owner: str = ""
) -> BoundTransition:
    """`owner` names the part, if the model is one."""
    place = f"{owner}transition {label(transition)}"

    def bound(
        key: str, formula: Formula | None, neutral: float | None, least: float = 0
    ) -> BoundFormula | None:
        result = None if formula is None else scope.bind(formula, f"{place}: {key}", least=least)
        return None if result is None or (neutral is not None and result.constant == neutral) else result

    when = bound("when", transition.when, 1.0, -np.inf)
    if transition.stratum is not None:
        inside = _term(transition.stratum, model, scope, place)
        tree = folded(inside if when is None else Operation("and", (inside, when.tree)), scope.meanings)
        when = replace(when or BoundFormula(tree, f"{place}: stratum"), tree=tree)
        when = None if when.constant == 1 else when
    basic = BoundTransition(
        number,
        label(transition),
        model.states.index(transition.source),
        model.states.index(transition.dest),
        None,
        prob=bound("prob", transition.prob, None),
        when=when,
    )
    if when is not None and when.constant == 0:  # it never happens, so its other values need not make sense
        return basic
    sojourn = None
    if not isinstance(transition.sojourn, Immediate):
        sojourn = scope.bind_distribution(transition.sojourn, f"{place}: sojourn")
    effects, ratio = (
        _effects(transition, model, scope, place),
        bound("hazard_ratio", transition.hazard_ratio, 1.0),
    )
    if effects is not None and not transition.accelerated:
        ratio = (
            effects
            if ratio is None
            else replace(ratio, tree=folded(Operation("*", (ratio.tree, effects.tree)), {}))
        )
    sets = {}
    for name, formula in transition.sets.items():
        target = scope.meanings.get(name, Name(name))
        assert isinstance(target, Name)
        sets[target.name] = scope.bind(formula, f"{place}: sets {name}", is_text=name in scope.text_names)
    return replace(
        basic,
        sojourn=sojourn if sojourn is None or isinstance(sojourn, BoundVarying) else as_distribution(sojourn),
        clock=bound("clock", _clock(transition), 0.0),
        hazard_ratio=ratio,
        time_ratio=effects if transition.accelerated else None,
        speed=bound("speed", transition.speed, 1.0),
        sets=sets,
        needs=transition.needs,
        priority=bound("priority", transition.priority, 0.0, -np.inf),
    )


def _bind_reward(name: str, rule: RewardRule, model: Model, scope: Scope) -> BoundReward:
    rates = [
        (state, scope.bind(paid, f"reward {name}: {key}"))
        for key, paid in rule.states.items()
        for state in np.flatnonzero(state_members(model.states, key)).tolist()
    ]
    amounts = [
        (*paid_transition(model, key), scope.bind(paid, f"reward {name}: {key}"))
        for key, paid in rule.transitions.items()
    ]
    return BoundReward(rates, amounts, scope.bind(rule.discount, f"reward {name}: discount", least=0))


def read_names(model: Model) -> list[str]:
    """The names whose values, if given as columns, the formulas would use."""
    with_variables = [term for term in model.terms if is_on_variable(term, model)]
    in_terms = [name for term in with_variables for name in effect_names(term, model)]
    return list(dict.fromkeys([*model.parameters, *model.variables, *model._read_covariates, *in_terms]))


def _numbers(name: str, values: Any, codes: TextCodes) -> Floats:
    if holds_text(values):
        return codes.encode(values)
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SmpsimError(
            f"the covariate {name} holds neither numbers nor text. Convert it to one of those."
        ) from None


def bind(model: Model, covariates: Covariates, *, one_row: bool = False) -> BoundModel:
    """The model's formulas, for individuals with these covariates.

    With `one_row`, all the individuals have the values of the first row, which are folded in too.
    """
    if not covariates and "bound" in model._derived:
        kept: BoundModel = model._derived["bound"]
        return kept
    needing = [transition for transition in model.transitions if transition.needs is not None]
    if needing:
        raise SmpsimError(
            f"transition {label(needing[0])} needs {needing[0].needs!r}, and only a system has resources. "
            "Make the model a part of a system."
        )
    read = {name: covariates[name] for name in read_names(model) if name in covariates}
    text_columns = [name for name, values in read.items() if holds_text(values)]
    seen = [text for name in text_columns for text in distinct_texts(read[name])]
    scope = Scope(TextCodes([*quoted_texts(model), *seen]))
    given = {name: _numbers(name, values, scope.codes) for name, values in read.items()}
    given |= {_term_name(term): values for term, values in term_values(model, covariates).items()}
    changing = {name for transition in model.transitions for name in transition.sets}
    for name in list(given):
        is_constant = one_row and name not in changing
        meaning = Constant(float(given.pop(name)[0])) if is_constant else Name(name)
        scope.declare(name, meaning, is_text=name in text_columns)
    declare_parameters(scope, model.parameters, read)
    first_values = declare_variables(scope, model.variables, changing, read)
    transitions = [
        bind_transition(k, transition, model, scope) for k, transition in enumerate(model.transitions)
    ]
    rewards = {name: _bind_reward(name, rule, model, scope) for name, rule in model.rewards.items()}
    bound = BoundModel(model, scope, transitions, first_values, given, rewards)
    if not covariates:
        model._derived["bound"] = bound
    return bound
