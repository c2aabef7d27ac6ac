"""Draw the first values of variables, and the values of uncertain parameters."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import SmpsimError
from smpsim.expressions.texts import TextCodes
from smpsim.expressions.tree import Name
from smpsim.model.binding import BoundModel
from smpsim.model.covariates import Covariates
from smpsim.model.formulas import BoundFormula, BoundVarying, Individuals, Scope
from smpsim.model.variables import SharedDraw, Value, is_drawn, names_read_by
from smpsim.numerics.arrays import Floats

_POOL = 64  # draws of a parameter, for each that is kept


def stream(seed: list[int], name: str) -> np.random.Generator:
    """Random numbers for one named purpose, which are the same whatever else is drawn or left out."""
    return np.random.Generator(np.random.SFC64([*seed, zlib.crc32(name.encode())]))


def sample_values(distribution: Any, rng: np.random.Generator, size: int, codes: TextCodes) -> Floats:
    """Checked draws of a value, with text as its codes."""
    drawn = np.asarray(distribution.sample(rng, size))
    values = codes.encode(drawn) if drawn.dtype == object and set(drawn) <= set(codes.texts) else drawn
    if values.dtype.kind not in "biuf" or values.shape != (size,) or not np.isfinite(values).all():
        raise SmpsimError(
            f"{distribution!r}: sample(rng, size) must return {size} finite numbers for a value."
        )
    return np.asarray(values, dtype=float)


def _drawn(first: Any, individuals: Individuals, rng: np.random.Generator, codes: TextCodes) -> Floats:
    size = len(individuals.who)
    if isinstance(first, BoundFormula):
        return np.array(first.of(individuals))
    if not isinstance(first, BoundVarying):
        return sample_values(first, rng, size, codes)
    values = np.empty(size)
    for rows, distribution in first.of(individuals):
        values[rows] = sample_values(distribution, rng, len(values[rows]), codes)
    return values


def one_first_value(
    first: Any, values: Mapping[str, float], who: object, rng: np.random.Generator, codes: TextCodes
) -> float:
    """A variable's first value for one individual, or for a system."""
    if isinstance(first, BoundFormula):
        return first.of_one(values, who)
    distribution = first.of_one(values, who) if isinstance(first, BoundVarying) else first
    return float(sample_values(distribution, rng, 1, codes)[0])


def first_columns(
    bound: BoundModel, given: Mapping[str, Floats], ids: NDArray[Any], seed: list[int]
) -> dict[str, Floats]:
    """The `given` columns of some individuals, and a column for each variable that they lack."""
    columns = dict(given)
    for name, first in bound.first_values.items():
        if name not in columns:
            individuals = Individuals(columns, ids, np.arange(len(ids)))
            columns[name] = _drawn(first, individuals, stream(seed, name), bound.scope.codes)
    return columns


def shared_columns(
    bound: BoundModel, covariates: Covariates, n: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """The variables whose draw is shared, for all `n` individuals, since a group may span several blocks."""
    columns: dict[str, Floats] = {}
    for name, value in bound.model.variables.items():
        if not isinstance(value, SharedDraw) or name not in bound.first_values or value.column == "id":
            continue
        if value.column not in covariates:
            raise SmpsimError(
                f"the variable {name} is shared by those with one value of {value.column}. Give that column "
                "in covariates=."
            )
        group = pd.factorize(covariates[value.column])[0]
        if (group < 0).any():
            raise SmpsimError(
                f"{value.column} is missing for individual {group.argmin() + 1}. Give it a value."
            )
        first = bound.first_values[name]
        if isinstance(first, BoundVarying) and any(
            used not in bound.given for f in first.formulas for used in f.names
        ):
            raise SmpsimError(
                f"variable {name}: a shared draw cannot depend on other variables. Use parameters."
            )
        leaders = Individuals(bound.given, np.arange(1, n + 1), np.unique(group, return_index=True)[1])
        columns[name] = _drawn(first, leaders, rng, bound.scope.codes)[group]
    return columns


def _stratified(pool: Floats, count: int, rng: np.random.Generator) -> Floats:
    """One value from each of `count` equal slices of a sorted pool of draws, in random order.

    Each value has the pool's distribution, but their mean varies far less than that of independent draws.
    """
    slices = np.sort(pool).reshape(count, -1)
    return rng.permutation(slices[np.arange(count), rng.integers(slices.shape[1], size=count)])


def parameter_draws(
    parameters: Mapping[str, Value],
    scope: Scope,
    seed: list[int],
    count: int,
    outer: Mapping[str, Floats] | None = None,
) -> dict[str, Floats]:
    """`count` draws of each uncertain parameter, and of each number that is worked out from one.

    `scope` has the parameters at their usual values. For a part, `outer` has the draws of the system's.
    """
    scope, columns = scope.inner(), dict(outer or {})
    for name in columns:
        scope.declare(name, Name(name), is_text=False)
    for name, value in parameters.items():
        place = f"parameter {name}"
        follows = any(used in columns for used in names_read_by(value))
        if not is_drawn(value) and (not follows or name in scope.text_names):
            continue
        assert not isinstance(value, SharedDraw)
        first = (
            scope.bind(value, place)
            if isinstance(value, float | str)
            else scope.bind_distribution(value, place)
        )
        draws = Individuals(columns, np.arange(1, count + 1), np.arange(count))
        rng = stream(seed, place)
        if isinstance(first, BoundFormula | BoundVarying):
            columns[name] = _drawn(first, draws, rng, scope.codes)
        else:
            columns[name] = _stratified(sample_values(first, rng, _POOL * count, scope.codes), count, rng)
        scope.declare(name, Name(name), is_text=False)
    return columns
