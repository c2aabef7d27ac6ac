"""Checks on the numbers that users pass in. Each returns the value in its working type."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from smpsim import limits
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.numerics.arrays import Floats, Seed


def is_number(value: object) -> bool:
    """Whether the value is a real number. True and False are not numbers here."""
    return type(value) in (int, float) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def finite(name: str, value: Any) -> float:
    if not is_number(value) or not abs(value) < 1e308:
        raise SmpsimError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise SmpsimError(f"{name} must be above 0, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise SmpsimError(f"{name} must be 0 or more, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if not is_number(value) or not least <= value < math.inf or value != int(value):
        raise SmpsimError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def sequence(name: str, values: Any) -> tuple[Any, ...]:
    """The values as a tuple, which must not be empty. A string or a dict is not a list here."""
    items = () if isinstance(values, str | dict) or not isinstance(values, Iterable) else tuple(values)
    if not items:
        raise SmpsimError(f"{name} must be a list with at least one entry, not {values!r}.")
    return items


def probabilities(name: str, values: Iterable[Any]) -> Floats:
    """Non-negative numbers that sum to 1, rescaled to remove rounding error."""
    shares = np.array([non_negative(name, value) for value in values])
    if abs(shares.sum() - 1) > 1e-8:
        raise SmpsimError(f"{name} sum to {shares.sum():.10g}. Make them sum to 1.")
    return np.asarray(shares / shares.sum())


def vector(name: str, values: Any) -> Floats:
    """One number or several, as a flat array."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size:
        raise SmpsimError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array


def times(values: Any, name: str = "times", *, infinite: bool = False) -> Floats:
    """Non-negative times, as a flat array. They must be finite unless `infinite`."""
    array = vector(name, values)
    allowed = (array >= 0) if infinite else (array >= 0) & (array < math.inf)
    if np.count_nonzero(allowed) < array.size:
        rule = "0 or more, or inf for the limit" if infinite else "finite and 0 or more"
        raise SmpsimError(f"{name} must be {rule}, not {array[~allowed][0]:g}.")
    if array.size > limits.TIMES:
        raise SmpsimError(f"{array.size:,} {name} is past the limit of {limits.TIMES:,}. Ask for fewer.")
    return array


def fractions(name: str, values: Any) -> Floats:
    """Numbers strictly between 0 and 1, as a flat array."""
    array = vector(name, values)
    outside = [value for value in array.tolist() if not 0 < value < 1]
    if outside:
        value = outside[0]
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise SmpsimError(f"{name} must be between 0 and 1, not {value:g}.{hint}")
    return array


def generator(seed: Seed) -> np.random.Generator:
    try:
        # For a whole number this is what `default_rng` makes, without its checks of the type.
        return (
            np.random.Generator(np.random.PCG64(seed)) if type(seed) is int else np.random.default_rng(seed)
        )
    except (TypeError, ValueError):
        raise SmpsimError(f"seed must be a whole number, 0 or more, or a Generator, not {seed!r}.") from None


def mapping(name: str, value: object, example: str) -> Mapping[Any, Any]:
    """A mapping, or an empty one for None."""
    if value is not None and not isinstance(value, Mapping):
        raise SmpsimError(f"{name} must map names to values, as in {example}, not {value!r}.")
    return value or {}


def keys(table: object, required: Collection[str], optional: Collection[str] = ()) -> None:
    """Refuse a table that lacks a required key or has an unknown one."""
    if not isinstance(table, Mapping):
        raise SmpsimError(f"expected a table of keys and values, not {table!r}.")
    strangers = [key for key in table if key not in required and key not in optional]
    if strangers:
        raise unknown("key", strangers[0], [*required, *optional])
    missing = [key for key in required if key not in table]
    if missing:
        raise SmpsimError(f"the key {missing[0]!r} is missing. Add it.")


def boolean(name: str, value: object) -> bool:
    """Refuse text for a switch, since Python would take "false" and "no" as true."""
    if isinstance(value, str):
        raise SmpsimError(f"{name} must be true or false, with no quotes, not the text {value!r}.")
    return bool(value)


def switches(maker: Callable[..., object], options: Mapping[str, object]) -> None:
    """Refuse text for any option of `maker` whose default is True or False."""
    for name, parameter in inspect.signature(maker).parameters.items():
        if isinstance(parameter.default, bool) and name in options:
            boolean(name, options[name])


def arguments(maker: Callable[..., object], options: Mapping[str, object]) -> None:
    """Refuse options that `maker` does not take, or that lack an argument that it needs."""
    parameters = inspect.signature(maker).parameters.values()
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        named = [parameter for parameter in parameters if parameter.kind != parameter.VAR_POSITIONAL]
        required = [parameter.name for parameter in named if parameter.default is parameter.empty]
        keys(options, required, [parameter.name for parameter in named])
    switches(maker, options)


def construct(maker: Callable[..., Any], options: Mapping[str, object]) -> Any:
    """maker(**options), with a clear error for a wrong key or a failure in a user's class."""
    arguments(maker, options)
    try:
        return maker(**options)
    except SmpsimError:
        raise
    except Exception as error:
        name = getattr(maker, "__name__", maker)
        raise SmpsimError(f"{name} raised {type(error).__name__}: {error}. Check its options.") from error


def store(instance: object, /, **checked: object) -> None:
    """Set fields of a frozen dataclass to their checked values, while it is being built."""
    for name, value in checked.items():
        object.__setattr__(instance, name, value)


def discount_rate(value: object) -> float:
    """A continuous rate of discount, with a warning if it looks like a percentage."""
    rate = non_negative("discount", value)
    if rate > 1:
        warn(
            f"the discount is {rate:g} for each unit of time, which is {rate:.0%}. "
            f"For {rate:g}%, give {rate / 100:g}."
        )
    return rate
