"""The design matrix of a regression. Covariates that cannot be fitted are refused with the reason."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.parametric.columns import Column, ColumnReader, derived_column, stratum_column
from estimators.parametric.formula import Factor, Term
from smpsim import limits
from smpsim.errors import NotComputable, SmpsimError, argument, counted, listing
from smpsim.expressions import Expression
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.changes import Changes
from smpsim.paths.groups import case_weights, covariate_name
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import changing_covariates
from smpsim.paths.visits import Visits


class Effect(NamedTuple):
    """One column of a design matrix: the product of one part of each of its term's columns."""

    columns: Sequence[Column]
    parts: Sequence[int]

    @property
    def name(self) -> str:
        return ":".join(column.label(part) for column, part in zip(*self, strict=True))

    @property
    def definition(self) -> str | None:
        """Its expression for a model's `terms`; None if it is a plain column or one of its categories."""
        if len(self.columns) == 1 and self.columns[0].expression is None:
            return None
        return " * ".join(column.formula(part) for column, part in zip(*self, strict=True))

    def at(self, rows: Ints) -> Floats:
        return reduce(
            np.multiply, (column.at(part, column.values[rows]) for column, part in zip(*self, strict=True))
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

    def rescaled(self, scale: Floats) -> "Terms":
        return replace(self, scaled=self.scaled * (self.scale / scale), scale=scale)

    def without_effects(self) -> "Terms":
        """No terms, on the same rows."""
        return Terms([], self.scaled[:, :0], self.centre[:0], self.scale[:0])

    def uncentred(self) -> "Terms":
        """The terms as x / scale, with their origin at 0."""
        return Terms(self.names, self.scaled + self.centre / self.scale, 0 * self.centre, self.scale)


def _changes_of(data: Paths | Visits) -> Changes | None:
    return changing_covariates(data) if isinstance(data, Paths) else data._changes


def columns_of(data: Paths | Visits) -> dict[str, NDArray[Any]]:
    """Every column that can have an effect: those that change within an individual, and the covariates."""
    changes = _changes_of(data)
    return {**(changes.values if changes else {}), **data.covariates}


def _source_names(factor: Factor) -> tuple[str, ...]:
    return (factor.label,) if factor.expression is None else Expression(factor.expression).names


class Design:
    """The covariates that have effects or make strata. `formula` has each term under its label.

    There is a row for each individual or, if a covariate is `changing`, for each row of the table that was
    read.
    """

    formula: Mapping[str, Term] = {}
    strata_columns: Sequence[Column] = ()

    def __init__(
        self,
        data: Paths | Visits,
        formula: Mapping[str, Term],
        reference: Mapping[str, object] | None = None,
        strata: Sequence[str] = (),
    ) -> None:
        self.formula, changes, known = formula, _changes_of(data), columns_of(data)
        factors = list(dict.fromkeys(factor for term in formula.values() for factor in term))
        sources = list(dict.fromkeys(name for factor in factors for name in _source_names(factor)))
        if reference is not None and not isinstance(reference, Mapping):
            raise SmpsimError(
                f"reference must map columns to values, as in {{'group': 'A'}}, not {reference!r}."
            )
        references = {covariate_name(known, name): value for name, value in (reference or {}).items()}
        if unused := sorted(references.keys() - set(sources)):
            raise SmpsimError(f"{unused[0]} has a reference but no effect. Add it to effects=.")
        varying = [name for name in dict.fromkeys([*sources, *strata]) if name not in data.covariates]
        self.changing = bool(varying)
        self.rows: Ints
        self.who: Ints
        self.rows, self.who = (
            changes.rows_of(data.ids) if changes and varying else (np.arange(len(data)),) * 2
        )
        self.weight = case_weights(data)[self.who]
        counts = np.ones(len(self.who)) if data.counts is None else data.counts[self.who].astype(float)
        values = {
            name: known[name][self.rows if name in varying else self.who] for name in (*sources, *strata)
        }
        levels = {factor.label: () for factor in factors if factor.is_category} | dict(data.categories)
        reader = ColumnReader(counts)
        self.columns = {
            name: reader.read(name, values[name], references.get(name), levels.get(name)) for name in sources
        }
        self.strata_columns = [stratum_column(name, values[name]) for name in strata]
        self.notes = reader.notes
        if varying:
            self.notes.insert(
                0, f"{listing(varying)} may change: each row's value is taken to hold from its start"
            )
        for column in {c.name: c for c in (*self.columns.values(), *self.strata_columns)}.values():
            if missing := counts @ np.isnan(column.values):
                left_out = counted(int(missing), "row" if varying else "individual")
                self.notes.append(f"left out {left_out} with no {column.name}")
        self.columns |= {
            factor.label: derived_column(factor, self.columns, counts)
            for factor in factors
            if factor.expression
        }

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        columns = (*self.strata_columns, *self.columns.values())
        return {column.name: column.categories for column in columns if column.categories}

    @cached_property
    def strata(self) -> tuple[Ints, list[Effect]]:
        """Each row's stratum, or -1 if it has none, and the indicator of each stratum."""
        codes = np.array([column.codes for column in self.strata_columns])
        sizes = [len(column.categories) for column in self.strata_columns]
        placed, stratum = (codes >= 0).all(axis=0), np.full(len(self.who), -1)
        seen, stratum[placed] = np.unique(
            np.ravel_multi_index(tuple(codes[:, placed]), sizes), return_inverse=True
        )
        each = np.transpose(np.unravel_index(seen, sizes)).tolist()
        return stratum, [Effect(self.strata_columns, parts) for parts in each]

    def _columns(self, name: str) -> list[Column]:
        """The columns whose product is the term with this label."""
        return [self.columns[factor.label] for factor in self.formula.get(name, [Factor(name)])]

    def sources(self, names: Sequence[str]) -> list[str]:
        """The table's own columns that these terms are made from."""
        factors = (factor for name in names for factor in self.formula.get(name, [Factor(name)]))
        return list(dict.fromkeys(source for factor in factors for source in _source_names(factor)))

    def known(self, names: Sequence[str]) -> Bools:
        """A mask of the rows that have all of these terms, and a stratum if there are strata."""
        known = np.ones(len(self.who), dtype=bool)
        for column in (*(column for name in names for column in self._columns(name)), *self.strata_columns):
            known &= ~np.isnan(column.values)
        return known

    def effects(self, names: Sequence[str]) -> dict[str, list[Effect]]:
        """The columns of the design matrix that each of these terms has.

        As in R, a category in an interaction loses its reference only if the term without it is fitted too.
        """
        present = {frozenset(column.name for column in self._columns(name)) for name in names}
        present |= {frozenset(), *(frozenset([column.name]) for column in self.strata_columns)}
        effects, total = {}, 0
        for name in names:
            columns = self._columns(name)
            own = frozenset(column.name for column in columns)
            parts = [column.parts(every_category=own - {column.name} not in present) for column in columns]
            total += (size := prod(map(len, parts)))
            if total > limits.EFFECTS or total * len(self.who) > limits.DESIGN_CELLS:
                raise _too_many(name, size, total, len(self.who))
            effects[name] = [Effect(columns, some[::-1]) for some in product(*parts[::-1])]
            if all(column.categories and not part.start for column, part in zip(columns, parts, strict=True)):
                del effects[name][0]  # the baseline stands for the references together
        return effects

    def size(self, names: Sequence[str]) -> int:
        """The number of effects that these terms have."""
        return sum(map(len, self.effects(names).values()))

    def definitions(self, formulas: Collection[Sequence[str]]) -> dict[str, str]:
        """The expression of each effect and stratum that needs one, for these lists of terms."""
        effects = [effect for names in formulas for own in self.effects(names).values() for effect in own]
        effects += self.strata[1] if self.strata_columns else []
        return {effect.name: text for effect in effects if (text := effect.definition)}

    def terms(
        self, names: Sequence[str], rows: Ints, events: Floats | None, common: Collection[str] = ()
    ) -> Terms:
        """The standardised design matrix of these terms on `rows`, with an indicator for each category.

        `events` is the number of events in each row, or None if the times of events are not observed. The
        terms in `common` have events in other transitions too, and so need none here.
        """
        effects = self.effects(names)
        table = np.empty((sum(map(len, effects.values())), len(rows)))
        labels: list[str] = []
        scales = []
        for name, own in effects.items():
            if len(columns := self._columns(name)) == 1:
                _check_varies(columns[0], columns[0].values[rows], events, needs_events=name not in common)
            for effect in own:
                values = table[len(labels)] = effect.at(rows)
                if len(columns) > 1:
                    _check_varies(
                        Column(effect.name, values), values, events, needs_events=name not in common
                    )
                labels.append(effect.name)
                scales.append((np.ptp(values) if _two_valued(values) else values.std()) or 1.0)
        centre = table @ self.weight[rows] / self.weight[rows].sum()
        table -= centre[:, None]
        table /= np.array(scales)[:, None]
        _check_independent(labels, table)
        if self.strata_columns and labels:
            _check_within_strata(labels, table, self.strata[0][rows])
        return Terms(labels, table.T, centre, np.array(scales))


def _too_many(name: str, size: int, total: int, rows: int) -> SmpsimError:
    limit = (
        f"the limit of {limits.EFFECTS} effects for a transition"
        if total > limits.EFFECTS
        else f"the limit of {limits.DESIGN_CELLS:,} for the effects times the {rows:,} rows"
    )
    return SmpsimError(
        f"{name} has {counted(size, 'effect')}, which takes the fit past {limit}. For a column with many "
        f"values, give {argument('strata', name)} with cox, or {argument('frailty', name)} with a "
        "distribution."
    )


def _two_valued(values: Floats) -> bool:
    """Whether the values take at most two distinct values, as an indicator does."""
    return bool(((values == values.min()) | (values == values.max())).all())


def _check_varies(column: Column, values: Floats, events: Floats | None, *, needs_events: bool) -> None:
    """Refuse a covariate that is constant, or that has a category with no events."""
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        shown = repr(column.categories[int(low)]) if column.categories else f"{low:g}"
        raise NotComputable(f"{column.name} is constant ({shown}) among those at risk; leave its effect out")
    if not needs_events:
        return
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
        size = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(products / np.outer(size, size))
        if values[0] < 1e-9:
            tied = (name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 1e-3)
            raise NotComputable(
                f"{listing(tied)} are collinear, so their effects cannot be told apart; leave one out"
            )


def _check_within_strata(names: Sequence[str], table: Floats, stratum: Ints) -> None:
    """Refuse terms that the strata's own baselines would absorb."""
    sizes = np.maximum(np.bincount(stratum), 1)
    totals = np.array([sums(stratum, row) for row in table])
    whole = table @ table.T
    size = np.sqrt(whole.diagonal())
    values, vectors = np.linalg.eigh((whole - (totals / sizes) @ totals.T) / np.outer(size, size))
    if values[0] < 1e-9:
        flat = np.abs(vectors[:, values < 1e-9]).max(axis=1) > 1e-3
        raise NotComputable(
            f"within each stratum there is no variation in {listing(np.array(names)[flat])}, so the strata "
            "absorb that effect; leave it out, or leave out strata="
        )
