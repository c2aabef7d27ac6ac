"""A distribution from its table, such as { dist = "weibull", shape = 2, scale = 10 }, and back."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from smpsim import checks
from smpsim.distributions import BY_NAME
from smpsim.distributions.values import FOR_VALUES
from smpsim.distributions.varying import Varying, expression_keys
from smpsim.errors import SmpsimError, located, unknown


def from_table(table: object, *, for_values: bool = False) -> Any:
    """The distribution that a table describes. Its `dist` is a built-in's name, or a class or function.

    With `for_values`, the distributions that are no times are allowed too.
    """
    if not isinstance(table, Mapping) or not isinstance(table.get("dist"), str | Callable):
        if isinstance(table, Mapping) and set(table) == {"dist"}:
            return table["dist"]
        keys = f" It has the keys {', '.join(map(str, table))}." if isinstance(table, Mapping) else ""
        raise SmpsimError(
            f'a distribution needs the key dist, as in {{ dist = "exponential", rate = 2 }}.{keys}'
        )
    options = dict(table)
    family = options.pop("dist")
    if not isinstance(family, str):
        if not isinstance(family, type):
            return partial(family, **options) if options else family
        return (
            Varying.of(family, options)
            if expression_keys(family, options)
            else checks.construct(family, options)
        )
    known = BY_NAME | FOR_VALUES if for_values else BY_NAME
    if family.lower() not in known:
        raise unknown("distribution", family, known)
    with located(family):
        return checks.construct(known[family.lower()], options)


def as_table(distribution: Any) -> dict[str, Any]:
    """The table of a built-in distribution."""
    names = {family: name for name, family in (*BY_NAME.items(), *FOR_VALUES.items())}
    family = distribution.family if isinstance(distribution, Varying) else type(distribution)
    if family not in names:
        raise SmpsimError(
            f"{distribution!r} has no name in a model file. Write the file by hand, with dist = "
            f'"file.py:Name".'
        )
    if isinstance(distribution, Varying):
        return {"dist": names[family], **dict(distribution.settings)}
    fields = dataclasses.asdict(distribution)
    return {"dist": names[family], **{key: np.asarray(value).tolist() for key, value in fields.items()}}
