"""Read and replace a distribution's parameters by name, for fits and their covariances."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from smpsim import checks
from smpsim.distributions import BY_NAME
from smpsim.distributions.adapters import FromUser, as_distribution
from smpsim.distributions.base import Distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.spline import Spline
from smpsim.distributions.varying import Varying


@cache
def parameter_names(family: Callable[..., object]) -> tuple[str, ...]:
    """The names of the arguments of a family's constructor."""
    return tuple(inspect.signature(family).parameters)


def _unwrapped(distribution: Distribution) -> Any:
    """The user's own object if the distribution is an adapter for one, and otherwise the distribution."""
    return distribution.law if isinstance(distribution, FromUser) else distribution


def family_name(distribution: Distribution) -> str:
    """The family's name in model files, or the name of a user's class."""
    kind = type(_unwrapped(distribution))
    return next((name for name, known in BY_NAME.items() if known is kind), kind.__name__)


def parameters_of(distribution: Distribution) -> dict[str, float]:
    """The distribution's scalar parameters, by name. A Cox baseline has none."""
    own = _unwrapped(distribution)
    if isinstance(own, Spline):
        return {f"gamma{index}": value for index, value in enumerate(own.gamma)}
    names = () if isinstance(own, CoxBaseline | Varying | Immediate) else parameter_names(own.__class__)
    return {name: getattr(own, name) for name in names if checks.is_number(getattr(own, name, None))}


def is_signed(distribution: Distribution, name: str) -> bool:
    """Whether a parameter may be negative. Unless the family says so, a positive one must stay positive."""
    own = _unwrapped(distribution)
    return isinstance(own, Spline) or name in getattr(own, "signed", ()) or getattr(own, name) <= 0


def with_parameters(distribution: Distribution, values: Mapping[str, float]) -> Distribution:
    """A distribution of the same family, with the named parameters replaced."""
    own = _unwrapped(distribution)
    if isinstance(own, Spline):
        return replace(own, gamma=list((parameters_of(own) | dict(values)).values()))
    kept = {name: getattr(own, name) for name in parameter_names(own.__class__)}
    return as_distribution(type(own)(**kept | dict(values)))
