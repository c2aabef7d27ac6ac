"""Regression coefficients as estimands: their names, and their true values in a model.

A coefficient is named as in a fit, with its transition in front where that is needed: "treated",
"dose[high]", "treated:age" or "ill -> dead: treated". A contrast is a sum of them, with any factors:
"dose[high] - dose[low]" or "treated + 60 * treated:age".
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from experiments.scenarios.rewards import constant_value
from smpsim import checks
from smpsim.errors import SmpsimError, located, unknown
from smpsim.model.covariates import Covariates, effect_names
from smpsim.model.first_values import shared_columns
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, changed, terms_of
from smpsim.model.overrides import Literal
from smpsim.model.plain import plain_model
from smpsim.model.states import state_name
from smpsim.model.transition import Transition, expressions_of, label
from smpsim.model.variables import as_formula, parsed
from smpsim.numerics.arrays import Floats
from smpsim.simulation.cohorts.plan import Plan

Coefficients: TypeAlias = str | Sequence[str] | Mapping[str, float | str]

_SIGN = re.compile(r" ([+-]) (?![^(\[]*[)\]])")  # between terms, and not inside brackets
_FACTOR = re.compile(r"^(-?\d+\.?\d*(?:[eE][+-]?\d+)?) ?\* ?")
_PROBES = 24  # individuals on whom an effect is measured
_QUANTILES = np.array([0.1, 0.5, 0.9])  # of a sojourn, at which it is measured


class Term(NamedTuple):
    """One coefficient of a contrast."""

    factor: float
    transition: str | None  # as in "ill -> dead"
    name: str


def terms_in(coefficient: str) -> list[Term]:
    """The terms of a coefficient or a contrast."""
    pieces, terms = _SIGN.split(coefficient.strip()), []
    for sign, text in zip(["+", *pieces[1::2]], pieces[::2], strict=True):
        factor = _FACTOR.match(text)
        text = text[factor.end() :] if factor else text
        transition, _, name = text.partition(": ") if " -> " in text else ("", "", text)
        if not name.strip():
            raise SmpsimError(
                f'{coefficient!r} names no coefficient. Write one as in "ill -> dead: treated".'
            )
        size = float(factor[1]) if factor else 1.0
        terms.append(Term(-size if sign == "-" else size, transition.strip() or None, name.strip()))
    return terms


def mentions(text: str, column: str) -> bool:
    """Whether a coefficient or a list of effects has the column's name as a whole word."""
    return re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text) is not None


def names_in(coefficients: Coefficients) -> list[str]:
    """The estimands that the argument `coefficient` names."""
    given = [coefficients] if isinstance(coefficients, str) else coefficients
    names = checks.sequence("coefficient", list(given) if isinstance(given, Mapping) else given)
    if not all(isinstance(name, str) for name in names):
        raise SmpsimError(f'coefficient must be a name or a list of them, such as "treated", not {given!r}.')
    return list(dict.fromkeys(names))


class Truth(NamedTuple):
    """The estimands' true values, and the reference of each category that they are measured against."""

    values: Floats
    references: dict[str, str]


def true_coefficients(plan: Plan, coefficients: Coefficients) -> Truth:
    """Each estimand's true value: the one that a mapping gives it, or else the model's own."""
    people, values = _some_individuals(plan), []
    names = names_in(coefficients)
    references = _references(plan.model, people, names)
    for name in names:
        with located(f"coefficient {name}"):
            terms = terms_in(name)
            if all(
                term.name in [f"{column}[{value}]" for column, value in references.items()] for term in terms
            ):
                raise SmpsimError("it is the model's reference, whose effect is 0. Name another category.")
            if isinstance(coefficients, Mapping):
                values.append(_of_parameters(plan, coefficients[name]))
            else:
                values.append(
                    sum(term.factor * _effect(plan.model, people, references, term) for term in terms)
                )
    return Truth(np.array(values, dtype=float), references)


def _categories(model: Model, people: Covariates, column: str) -> list[str]:
    """A column's categories, or none if it holds plain numbers."""
    if column not in model.categories and people[column].dtype.kind not in "OU":
        return []
    return sorted(set(map(state_name, people[column].tolist())))


def _references(model: Model, people: Covariates, names: Sequence[str]) -> dict[str, str]:
    """For each column of categories, one that has no effect of its own or else that no estimand names.

    A fit would take each sample's commonest, and so estimate another coefficient in some samples.
    """
    formulas = [text for transition in model.transitions for _, text in expressions_of(transition)]
    quoted = {text for formula in (*formulas, *model.terms.values()) for text in parsed(formula).texts}
    effects, asked = " ".join(terms_of(model)), " ".join(names)
    references = {}
    for column in people.keys() - {"id"}:
        ranks = {
            value: (f"{column}[{value}]" in effects or value in quoted, f"{column}[{value}]" in asked)
            for value in _categories(model, people, column)
        }
        if ranks:
            references[column] = min(ranks, key=ranks.__getitem__)
    return dict(sorted(references.items()))


def _of_parameters(plan: Plan, given: object) -> float:
    """The value of a number, or of an expression of the model's parameters."""
    formula = as_formula("its truth", given)
    if not isinstance(formula, str):
        return formula
    parsed(formula).check_names(plan.model.parameters)
    return checks.finite("its truth", constant_value(formula, plan.model))


def _reads(model: Model, transition: Transition) -> set[str]:
    """The names that a transition's expressions read, directly or through other variables."""
    names = {
        name
        for key, text in expressions_of(transition)
        if not key.startswith("sets")
        for name in parsed(text).names
    }
    return names | _behind(model, names)


def _behind(model: Model, names: Collection[str]) -> set[str]:
    """The names that the first values of these variables are formulas of. A draw ends the search."""
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        value = model.variables.get(waiting.pop())
        new = set(parsed(value).names) - found if isinstance(value, str) else set()
        found |= new
        waiting += new
    return found


def _effect(model: Model, people: Covariates, references: Mapping[str, str], term: Term) -> float:
    """A term's log hazard ratio, or in an accelerated transition its log time ratio, given all else."""
    is_simple = term.name not in model.terms and ":" not in term.name
    if term.name in model.terms:
        columns = set(effect_names(term.name, model))
    else:
        columns = {part.partition("[")[0] for part in term.name.split(":")}
    if strangers := sorted(columns - set(people)):
        raise SmpsimError(f"{unknown('variable or covariate', strangers[0], people)} {how_to_state(term)}")
    column, _, category = term.name.removesuffix("]").partition("[")
    if is_simple and (category or column in references):
        categories = _categories(model, people, column)
        if not categories:
            raise SmpsimError(f"{column} holds numbers, not categories. Name it alone.")
        if category not in categories:
            raise unknown("coefficient", term.name, [f"{column}[{value}]" for value in categories])
    transition = transition_of(model, term)
    with_effects = {name for own in transition.effects for name in effect_names(own, model)}
    if not columns & (_reads(model, transition) | _behind(model, with_effects)):
        if not columns <= with_effects:
            return 0.0
        if is_simple and category and not any(own in model.terms for own in transition.effects):
            reference = f"{column}[{references[column]}]"
            return transition.effects.get(term.name, 0.0) - transition.effects.get(reference, 0.0)
        if term.name in transition.effects:
            return transition.effects[term.name]
    if not is_simple or transition.prob is not None or transition.accelerated:
        raise SmpsimError(f"{label(transition)} does not have it among its effects. {how_to_state(term)}")
    if category:
        return _measured(model, people, transition, term, [(references[column], category, 1.0)])
    first, *others = np.unique(np.quantile(people[column], [0, 0.3, 0.7, 1], method="nearest")).tolist()
    if not others:
        raise SmpsimError(f"{column} is the same for everyone, so its effect cannot be estimated.")
    return _measured(model, people, transition, term, [(first, value, value - first) for value in others])


def transition_of(model: Model, term: Term) -> Transition:
    """The transition that a term names, or the model's only one."""
    by_label = {label(transition): transition for transition in model.transitions}
    if term.transition is None and len(by_label) > 1:
        example = f"{next(iter(by_label))}: {term.name}"
        raise SmpsimError(f'the model has several transitions. Name one, as in "{example}".')
    if term.transition is not None and term.transition not in by_label:
        raise unknown("transition", term.transition, by_label)
    return by_label[term.transition or next(iter(by_label))]


def how_to_state(term: Term) -> str:
    return (
        "To state its true value, give a number or an expression of the parameters, as in "
        f'coefficient = {{ "{term.name}" = "beta" }}.'
    )


def _measured(
    model: Model,
    people: Covariates,
    transition: Transition,
    term: Term,
    steps: Sequence[tuple[Literal, Literal, float]],
) -> float:
    """(ln H(t | b) - ln H(t | a)) / d for the `steps` (a, b, d) of the term's column, if that is one number.

    It must be the same at all times, for all the steps, and whatever an individual's other values are.
    """
    column = term.name.partition("[")[0]
    alone = changed(model, transitions=(changed(transition, sets=FrozenMap({})),), rewards=FrozenMap({}))
    derived = [name for name in model.variables if column in _behind(model, [name])]
    effects: list[float] = []
    for who in range(_PROBES):
        row = {name: values[who] for name, values in people.items() if name not in derived}
        for before, after, distance in steps:
            try:
                effects += list(_log_ratio(alone, row | {column: before}, row | {column: after}) / distance)
            except SmpsimError as why:
                reason = str(why).partition(", so there is no exact")[0].rstrip(".")
                raise SmpsimError(
                    f"it cannot be read from the model: {reason}. {how_to_state(term)}"
                ) from None
    if not np.ptp(effects) < 1e-7 * (1 + np.abs(effects).max()):
        raise SmpsimError(
            f"in {label(transition)} its log hazard ratio is not one number, but runs from "
            f"{min(effects):.3g} to {max(effects):.3g}. {how_to_state(term)}"
        )
    return round(float(np.median(effects)), 10) + 0.0  # the sum turns -0.0 into 0.0


def _some_individuals(plan: Plan) -> Covariates:
    """The covariates and first values of the individuals in some samples, in random order."""
    rng, samples = np.random.default_rng(0), []
    for _ in range(-(-500 // plan.n)):
        shared = shared_columns(plan.bound, plan.covariates, plan.n, rng) if plan.bound else {}
        cohort = plan.cohort(rng, slice(0, plan.n), np.zeros(plan.n), shared)
        changing = plan.bound.changing if plan.bound else ()
        samples.append(
            {
                **cohort.constant_columns,
                **{name: cohort.shown(name, cohort.columns[name]) for name in changing},
            }
        )
    columns = {name: np.concatenate([sample[name] for sample in samples]) for name in samples[0]}
    order = rng.permutation(len(next(iter(columns.values()), ())))
    return {name: values[order] for name, values in columns.items()}


def _log_ratio(model: Model, before: Mapping[str, Literal], after: Mapping[str, Literal]) -> Floats:
    """ln H(t | after) - ln H(t | before) at some times, for a model of one transition."""
    first, second = (
        plain_model(
            model,
            {
                name: np.array([value], dtype=object if isinstance(value, str) else float)
                for name, value in row.items()
            },
        )
        .transitions[0]
        .sojourn
        for row in (before, after)
    )
    times = first.inverse_hazard(-np.log1p(-_QUANTILES))
    with np.errstate(all="ignore"):
        return np.log(second.cumulative_hazard(times) / first.cumulative_hazard(times))
