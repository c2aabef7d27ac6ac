"""A distribution whose parameters are expressions, and so may differ between individuals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, cast

import numpy as np

from smpsim import checks
from smpsim.distributions.base import Distribution
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats

Setting: TypeAlias = Any  # a number, the text of an expression, or a tuple of those, to any depth


def _holds_text(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_text, value))
    return isinstance(value, str)


def _frozen(value: Setting) -> Setting:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple | np.ndarray) else value


def expression_keys(family: Callable[..., object], options: Mapping[str, object]) -> list[str]:
    """The options that are text where the family's annotation asks for a float or a list of floats."""
    with_text = [key for key, value in options.items() if _holds_text(value)]
    if not with_text:
        return []
    declared = getattr(family.__init__ if isinstance(family, type) else family, "__annotations__", {})  # type: ignore[misc]
    return [key for key in with_text if "float" in str(declared.get(key)) and "str" not in str(declared[key])]


@dataclass(frozen=True, repr=False)
class Varying(Distribution):
    """A member of `family`, whose parameters named in `expressions` are worked out when it is used."""

    family: Callable[..., Any]
    settings: tuple[tuple[str, Setting], ...]
    expressions: tuple[str, ...]

    @classmethod
    def of(cls, family: Callable[..., Any], options: Mapping[str, object]) -> "Varying":
        checks.arguments(family, options)
        settings = tuple((key, _frozen(value)) for key, value in options.items())
        return cls(family, settings, tuple(expression_keys(family, options)))

    def __repr__(self) -> str:
        return f"{self.family.__name__}({', '.join(f'{key}={value!r}' for key, value in self.settings)})"

    def texts(self) -> list[tuple[str, str]]:
        """Each expression, with the name of its parameter."""

        def within(value: Setting) -> Sequence[str]:
            if isinstance(value, tuple):
                return [text for item in value for text in within(item)]
            return [value] if isinstance(value, str) else []

        return [
            (key, text) for key, value in self.settings if key in self.expressions for text in within(value)
        ]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        raise self._without_values()

    def cumulative_hazard(self, t: Floats) -> Floats:
        raise self._without_values()

    def _without_values(self) -> SmpsimError:
        return SmpsimError(f"{self!r} has expressions, which have values only within a model. Give numbers.")


class TakesExpressions:
    """Lets a family be called with an expression in place of a number. The call then gives a `Varying`."""

    def __new__(cls, *arguments: object, **options: object) -> Self:
        if expression_keys(cls, options):
            return cast(Self, Varying.of(cls, options))
        return super().__new__(cls)
