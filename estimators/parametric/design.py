"""The design matrix of a regression. Covariates that cannot be fitted are refused with the reason."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import NotComputable, SmpsimError, argument, counted, listing, unknown, warn
from smpsim.files.layouts.reading import natural_order
from smpsim.model.covariates import category_names
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.groups import covariate_name
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import changing_covariates
from smpsim.paths.visits import Visits

_FOR_MISSING = (-9999, -999, -99, -9, -1, 99, 999, 9999, 99999)


@dataclass(frozen=True)
class Column:
    """One covariate. `values` are numbers, or indexes into `categories`, whose first is the reference.

    NaN is a missing value.
    """

    name: str
    values: Floats
    categories: tuple[str, ...] = ()

    @property
    def terms(self) -> list[str]:
        return (
            [f"{self.name}[{category}]" for category in self.categories[1:]]
            if self.categories
            else [self.name]
        )


@dataclass(frozen=True)
class Terms:
    """Columns of a design matrix, standardised as (x - centre) / scale so that no result
    depends on a unit."""

    names: Sequence[str]
    scaled: Floats  # rows by terms
    centre: Floats
    scale: Floats

    def effects(self, z: Floats) -> dict[str, float]:
        """The effect β = z / scale of each term in its own unit, from the standardised effects z."""
        return dict(zip(self.names, (z / self.scale).tolist(), strict=True))

    @property
    def at_centre(self) -> dict[str, float]:
        """The centre of each term, or nothing if all are 0."""
        return dict(zip(self.names, self.centre.tolist(), strict=True)) if self.centre.any() else {}

    def take(self, rows: Ints) -> "Terms":
        return replace(self, scaled=self.scaled[rows])

    def uncentred(self) -> "Terms":
        """The terms as x / scale, with their origin at 0."""
        return Terms(self.names, self.scaled + self.centre / self.scale, 0 * self.centre, self.scale)


class Design:
    """The covariates that have effects.

    There is a row for each individual or, if a covariate is `changing`, for each row of the table that was
    read.
    """

    def __init__(
        self, data: Paths | Visits, names: Sequence[str], reference: Mapping[str, object] | None = None
    ) -> None:
        self.notes: list[str] = []
        changes = changing_covariates(data) if isinstance(data, Paths) else data._changes
        known = {**(changes.values if changes else {}), **data.covariates}
        spelt = {name: covariate_name(known, name) for name in names}
        if reference is not None and not isinstance(reference, Mapping):
            raise SmpsimError(
                f"reference must map columns to values, as in {{'group': 'A'}}, not {reference!r}."
            )
        references = {covariate_name(known, name): value for name, value in (reference or {}).items()}
        if unused := sorted(references.keys() - set(spelt.values())):
            raise SmpsimError(f"{unused[0]} has a reference but no effect. Add it to effects=.")
        varying = [name for name in spelt.values() if name not in data.covariates]
        self.changing = bool(varying)
        self.rows: Ints
        self.who: Ints
        self.rows, self.who = (
            changes.rows_of(data.ids) if changes and varying else (np.arange(len(data)),) * 2
        )
        if varying:
            self.notes.append(
                f"{listing(varying)} may change: each row's value is taken to hold from its start"
            )
        self.weight = np.ones(len(self.who)) if data.counts is None else data.counts[self.who].astype(float)
        self.columns = {
            asked: self._column(
                name,
                known[name][self.rows if name in varying else self.who],
                references.get(name),
                data.categories.get(name),
            )
            for asked, name in spelt.items()
        }
        for column in self.columns.values():
            if missing := self.weight @ np.isnan(column.values):
                left_out = counted(int(missing), "row" if varying else "individual")
                self.notes.append(f"left out {left_out} with no {column.name}")

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        return {column.name: column.categories for column in self.columns.values() if column.categories}

    def _column(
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
        folded = [text.casefold() for text in names]
        if len(set(folded)) < len(folded):
            twins = (repr(text) for text in names if folded.count(text.casefold()) > 1)
            warn(
                f"{name} has the values {listing(twins)}, which differ only in letter case and are kept "
                "apart."
            )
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
        places = {category: place for place, category in enumerate(order)}
        return Column(name, np.array([*map(places.get, names), np.nan])[codes], tuple(order))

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

    def known(self, names: Sequence[str]) -> Bools:
        """A mask of the rows that have all of these covariates."""
        known = np.ones(len(self.who), dtype=bool)
        for name in names:
            known &= ~np.isnan(self.columns[name].values)
        return known

    def size(self, names: Sequence[str]) -> int:
        """The number of terms, and so of effects, that these covariates have."""
        return sum(len(self.columns[name].terms) for name in names)

    def terms(self, names: Sequence[str], rows: Ints, events: Floats | None) -> Terms:
        """The standardised design matrix of these covariates on `rows`, with an indicator for each category.

        `events` is the number of events in each row, or None if the times of events are not observed.
        """
        labels, parts, scales = [], [], []
        for column in (self.columns[name] for name in names):
            values = column.values[rows]
            _check_varies(column, values, events)
            labels += column.terms
            parts += [values == code for code in range(1, len(column.categories))] or [values]
            scales += [1.0] * (len(column.categories) - 1) or [
                np.ptp(values) if _two_valued(values) else values.std()
            ]
        table = np.array(parts, dtype=float).reshape(len(parts), len(rows))
        centre = table @ self.weight[rows] / self.weight[rows].sum()
        table -= centre[:, None]
        table /= np.array(scales)[:, None]
        _check_independent(labels, table)
        return Terms(labels, table.T, centre, np.array(scales))


def _two_valued(values: Floats) -> bool:
    """Whether the values take at most two distinct values, as an indicator does."""
    return bool(((values == values.min()) | (values == values.max())).all())


def _check_varies(column: Column, values: Floats, events: Floats | None) -> None:
    """Refuse a covariate that is constant, or that has a category with no events."""
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        shown = repr(column.categories[int(low)]) if column.categories else f"{low:g}"
        raise NotComputable(f"{column.name} is constant ({shown}) among those at risk; leave its effect out")
    if column.categories:
        codes, names = values.astype(int), list(map(repr, column.categories))
    elif _two_valued(values):
        codes, names = (values == high).astype(int), [f"{low:g}", f"{high:g}"]
    else:
        return
    if not (counts := sums(codes, events, len(names))).all():
        empty = listing(name for name, count in zip(names, counts, strict=True) if not count)
        raise NotComputable(
            f"there are no {'visits' if events is None else 'events'} where {column.name} is {empty}, so "
            "that category's effect has no finite estimate; join it to another, or leave the effect out"
        )


def _check_independent(names: Sequence[str], table: Floats) -> None:
    """Refuse collinear terms: those whose correlation matrix has an eigenvalue below 1e-9."""
    if len(names) > 1:
        products = table @ table.T
        size = np.sqrt(products.diagonal())
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        if values[0] < 1e-9:
            tied = (name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 1e-3)
            raise NotComputable(
                f"{listing(tied)} are collinear, so their effects cannot be told apart; leave one out"
            )
