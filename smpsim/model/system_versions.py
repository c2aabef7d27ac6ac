"""A system with other values: those given by `set`, or drawn from what is uncertain in it."""

from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, unknown
from smpsim.model.binding import expression_texts
from smpsim.model.draws import at_draw, has_uncertain_parameters
from smpsim.model.first_values import parameter_draws
from smpsim.model.model import changed
from smpsim.model.overrides import as_declared, names_read_by_model, replaced, text_names, warn_unread
from smpsim.model.part import Part, Pattern
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system, system_texts
from smpsim.model.uncertainty import ParameterSpace
from smpsim.model.variables import Formula, names_read_by


def system_with_values(system: System, settings: object) -> System:
    """The system with some parameters or variables set. "pump.age" is a part's; "age" is every part's."""
    given = checks.mapping("set", settings, '{"crews": 2}')
    if not given:
        return system
    shared = {**system.parameters, **system.variables}
    own = {part.name: {**part.model.parameters, **part.model.variables} for part in system.parts}
    qualified = [f"{part}.{name}" for part, values in own.items() for name in values]
    known = [*shared, *qualified, *(name for values in own.values() for name in values)]
    strangers = [name for name in given if name not in known]
    if strangers:
        raise unknown("parameter or variable", strangers[0], known)
    _warn_if_unread(system, given)

    def new_values(owner: str | None) -> dict[str, Formula]:
        values = shared if owner is None else own[owner]
        texts = text_names({**shared, **values})
        keys = {name: f"{owner}.{name}" if f"{owner}.{name}" in given else name for name in values}
        return {
            name: as_declared(key, given[key], is_text=name in texts, mentioned=system_texts(system))
            for name, key in keys.items()
            if key in given
        }

    def tables(owner: object, new: dict[str, Formula]) -> dict[str, object]:
        return {key: replaced(getattr(owner, key), new) for key in ("parameters", "variables")}

    parts = [
        changed(part, model=changed(part.model, **tables(part.model, new_values(part.name))))
        for part in system.parts
    ]
    return changed(system, parts=tuple(parts), **tables(system, new_values(None)))


def _names_read_by_part(part: Part) -> set[str]:
    of_arrivals = part.arrivals.formulas if isinstance(part.arrivals, Pattern) else (part.arrivals,)
    return names_read_by_model(part.model) | names_read_by(part.count, *of_arrivals)


def _warn_if_unread(system: System, keys: Iterable[str]) -> None:
    """Warn of each key that names only parameters which nothing reads."""
    by_system = names_read_by(*expression_texts(system), *system.states.values())
    for resource in system.resources.values():
        by_system |= names_read_by(*resource.size.formulas)
    parameters, used = set(system.parameters), {*system.variables, *by_system}
    for part in system.parts:
        own = {*part.model.variables, *_names_read_by_part(part), *by_system}
        used |= own | {f"{part.name}.{name}" for name in own}
        parameters |= {*part.model.parameters, *(f"{part.name}.{name}" for name in part.model.parameters)}
    for key in keys:
        if key in parameters and key not in used:
            warn_unread(key)


def has_fitted_parts(system: System) -> bool:
    return any(part.model.covariance for part in system.parts)


def has_uncertain_values(system: System) -> bool:
    """Whether any of the system's or its parts' `parameters` is given as a distribution."""
    tables = (system.parameters, *(part.model.parameters for part in system.parts))
    return any(map(has_uncertain_parameters, tables))


def drawn_systems(
    system: System, rng: np.random.Generator, count: int, *, parameters: bool = True
) -> Iterator[System]:
    """`count` versions of the system. Parts that share one fitted model share its draws.

    Without `parameters`, only the fitted parameters are drawn.
    """
    if not has_fitted_parts(system) and not has_uncertain_values(system):
        raise SmpsimError(
            "the system has no fitted part and no parameter given as a distribution, so there is nothing to "
            "draw. Leave out draws=."
        )
    bound, seed = bind_system(system), rng.integers(2**63, size=2).tolist()
    shared = parameter_draws(system.parameters, bound.scope, seed, count) if parameters else {}
    covariances = [part.model.covariance for part in system.parts]
    own, fitted = [], []
    for place, (part, bound_part) in enumerate(zip(system.parts, bound.parts, strict=True)):
        values = part.model.parameters if parameters else {}
        own.append(parameter_draws(values, bound_part.scope, [*seed, place], count, shared))
        if part.model.covariance is None:
            fitted.append(repeat(part.model))
        else:
            same_fit = np.random.default_rng([*seed, covariances.index(part.model.covariance), 1])
            fitted.append(ParameterSpace(part.model).draws(same_fit, count))  # type: ignore[arg-type]
    for number in range(count):
        parts = [
            changed(
                part, model=changed(next(models), parameters=at_draw(part.model.parameters, draws, number))
            )
            for part, models, draws in zip(system.parts, fitted, own, strict=True)
        ]
        yield changed(system, parts=tuple(parts), parameters=at_draw(system.parameters, shared, number))
