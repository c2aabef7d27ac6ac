"""The columns of a regression: covariates read as numbers or categories, and expressions of them."""

import json
import keyword
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.parametric.formula import Factor
from estimators.parametric.natural_spline import basis_formulas, quantiles
from smpsim.errors import SmpsimError, argument, listing, unknown, warn
from smpsim.expressions import Expression
from smpsim.files.layouts.reading import natural_order
from smpsim.model.covariates import are_numbers, category_names, category_values
from smpsim.numerics.arrays import Floats, Ints, sums

_FOR_MISSING = (-9999, -999, -99, -9, -1, 99, 999, 9999, 99999)


def quoted_name(name: str) -> str:
    """A column's name as an expression writes it."""
    if "`" in name:
        raise SmpsimError(
            f"the column {name} has a backtick in its name, which a term cannot hold. Rename it."
        )
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


@dataclass(frozen=True)
class Column:
    """One covariate. `values` are numbers, or indexes into `categories`, whose first is the reference.

    NaN is a missing value. A column that is worked out from others has their `expression`, and a spline of
    the values has its `knots`.
    """

    name: str
    values: Floats
    categories: tuple[str, ...] = ()
    expression: str | None = None
    knots: tuple[float, ...] = ()

    def parts(self, *, every_category: bool = False) -> range:
        """The numbers of its columns in a design matrix: its categories, or its basis functions, or 0."""
        if self.categories:
            return range(0 if every_category else 1, len(self.categories))
        return range(1, len(self.knots)) if self.knots else range(1)

    def label(self, part: int) -> str:
        if self.categories:
            return f"{self.name}[{self.categories[part]}]"
        return f"{self.name}[{part}]" if self.knots else self.name

    def formula(self, part: int) -> str:
        """The part as an expression of the table's own columns, which can stand in a product."""
        own = quoted_name(self.name) if self.expression is None else self.expression
        if not re.fullmatch(r"\w+|`[^`]+`|\w+\([^()]*\)", own):
            own = f"({own})"
        if self.categories:
            category = self.categories[part]
            literal = category if are_numbers(self.categories) else json.dumps(category, ensure_ascii=False)
            return f"({own} == {literal})"
        return f"({basis_formulas(own, np.array(self.knots))[part - 1]})" if self.knots else own

    def at(self, part: int, values: Floats) -> Floats:
        """The part, for some of the column's `values`."""
        if self.categories:
            return np.asarray(values == part, dtype=float)
        if self.knots:
            formula = Expression(basis_formulas("x", np.array(self.knots))[part - 1])
            return np.asarray(formula.evaluate({"x": values}), dtype=float)
        return values

    @property
    def codes(self) -> Ints:
        """A category's indexes, with -1 for a missing value."""
        return np.asarray(np.nan_to_num(self.values, nan=-1), dtype=np.intp)

    def for_expressions(self) -> NDArray[Any]:
        if not self.categories:
            return self.values
        return category_values(self.codes, self.categories, as_numbers=are_numbers(self.categories))


def derived_column(factor: Factor, sources: Mapping[str, Column], counts: Floats) -> Column:
    """The column of an expression of the `sources`, or of a spline with its knots at their quantiles."""
    assert factor.expression is not None
    expression = Expression(factor.expression)
    read = {name: sources[name].for_expressions() for name in expression.names}
    result = expression.evaluate(read)
    if result.dtype == object:
        raise SmpsimError(
            f"{factor.label} is made from text, and a term needs a number. Use the column itself."
        )
    values = np.asarray(result, dtype=float)
    missing = np.any([np.isnan(sources[name].values) for name in read], axis=0)
    if (undefined := ~np.isfinite(values) & ~missing).any():
        where = ", ".join(f"{name} = {column[undefined.argmax()]}" for name, column in read.items())
        raise SmpsimError(
            f"{factor.label} is undefined for some, as where {where}. Change the term, as in log(x + 1), or "
            "leave those rows out with where=."
        )
    values = np.where(missing, np.nan, values)
    if not (factor.df or factor.knots):
        return Column(factor.label, values, expression=factor.expression)
    known = values[~missing]
    if factor.df:
        knots = quantiles(known, counts[~missing], np.linspace(0, 1, factor.df + 1))
    else:
        knots = np.array([known.min(), *factor.knots, known.max()])
    if np.diff(knots).min() <= 1e-9 * np.ptp(known):
        raise SmpsimError(
            f"the knots of {factor.label} must rise, from the least value to the greatest, and are "
            f"{listing(f'{knot:g}' for knot in knots)}. Give fewer degrees of freedom, or other knots."
        )
    return Column(factor.label, values, expression=factor.expression, knots=tuple(knots.tolist()))


def stratum_column(name: str, values: NDArray[Any]) -> Column:
    """A column as a category with no reference, whatever its values look like."""
    codes, names = category_names(values)
    if not names:
        raise SmpsimError(f"the column {name} is empty. Give another.")
    order = sorted(names, key=natural_order)
    _warn_of_twins(name, names)
    return _category(name, codes, names, order)


def _category(name: str, codes: Ints, names: Sequence[str], order: Sequence[str]) -> Column:
    places = {category: place for place, category in enumerate(order)}
    return Column(name, np.array([*map(places.get, names), np.nan])[codes], tuple(order))


def _warn_of_twins(name: str, names: Sequence[str]) -> None:
    repeated = pd.Index([text.casefold() for text in names]).duplicated(keep=False)
    if twins := [repr(text) for text, has_twin in zip(names, repeated, strict=True) if has_twin]:
        warn(f"{name} has the values {listing(twins)}, which differ only in letter case and are kept apart.")


class ColumnReader:
    """Reads covariates as numbers or as categories, and keeps `notes` on how. Rows count for `weight`."""

    def __init__(self, weight: Floats) -> None:
        self.weight = weight
        self.notes: list[str] = []

    def read(
        self, name: str, values: NDArray[Any], reference: object, levels: Sequence[object] | None
    ) -> Column:
        """Read a covariate as numbers or as a category.

        `levels` are its values in order, if the table itself declares the column a category.
        """
        if pd.isna(values).all():
            raise SmpsimError(
                f"the column {name} is empty, so it can have no effect. Leave it out of effects=."
            )
        if values.dtype.kind in "biuf" and reference is None and levels is None:
            return self._numbers(name, values.astype(float))
        codes, names = category_names(values)
        may_be_numbers = reference is None and levels is None
        numbers = pd.to_numeric(
            pd.Series(names, dtype=object).replace({"(?i)^true$": "1", "(?i)^false$": "0"}, regex=True),
            errors="coerce",
        ).to_numpy(dtype=float)
        if (
            may_be_numbers
            and not np.isnan(numbers).any()
            and not any(re.match("0[0-9]", text) for text in names)
        ):
            return self._numbers(name, np.append(numbers, np.nan)[codes])
        if may_be_numbers and 0 < np.isnan(numbers).sum() * 4 <= np.isfinite(numbers).sum():
            raise SmpsimError(
                f"{name} holds numbers, but also "
                f"{listing(repr(text) for text, x in zip(names, numbers, strict=True) if np.isnan(x))}. "
                f"Correct that, or leave the cell blank. If {name} is a category, give it a reference "
                f"({argument('reference', {name: 'VALUE'})})."
            )
        _warn_of_twins(name, names)
        counts = dict(zip(names, sums(codes + 1, self.weight)[1:], strict=True))
        order = sorted(names, key=natural_order)
        first = max(order, key=counts.__getitem__)
        if levels is not None:
            declared = [
                level for level in category_names(np.array(levels, dtype=object))[1] if level in names
            ]
            # Text in alphabetical order is pandas's default, and so says nothing of a reference.
            if declared and (declared != sorted(declared) or not np.isnan(numbers).any()):
                first = declared[0]
            order = list(dict.fromkeys([*declared, *order]))
        if reference is not None:
            first = "".join(category_names(np.array([reference], dtype=object))[1])
        if first not in names:
            raise unknown(f"reference for {name},", first, order)
        order.insert(0, order.pop(order.index(first)))
        self.notes.append(f"{name} is a category, whose reference is {first!r}")
        return _category(name, codes, names, order)

    def _numbers(self, name: str, values: Floats) -> Column:
        """A numeric covariate, with a warning of likely codes for missing values and a note of likely
        categories.
        """
        if np.isinf(values).any():
            raise SmpsimError(
                f"{name} is infinite for some individuals. Correct that, or leave the cell blank."
            )
        known = values[~np.isnan(values)]
        ends = (known.min(), known.max()) if known.size else ()
        for code in set(ends) & set(_FOR_MISSING):
            rest = known[known != code]
            below = code < 0 <= rest.min(initial=0)
            if rest.size and np.ptp(rest) and (below or np.abs(rest - code).min() > np.ptp(rest)):
                warn(
                    f"{name} is {code:g} for some, far from its other values. If that means missing, leave "
                    "those cells blank."
                )
        if (
            ends
            and 2 <= np.ptp(ends) < 10
            and not (known % 1).any()
            and len(seen := np.unique(known)) in range(3, 7)
        ):
            self.notes.append(
                f"{name} is taken as a number; if {listing(f'{value:g}' for value in seen)} are categories, "
                f"give {argument('reference', {name: int(seen[0])})}"
            )
        return Column(name, values)
