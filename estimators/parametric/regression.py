"""One transition of a race, fitted to exact times."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.core.risk_table import RiskTable
from estimators.likelihood.maximum import Maximum, NoMaximum, maximise
from estimators.likelihood.protocol import HasRowScores
from estimators.likelihood.sandwich import Clusters, sandwich_root
from estimators.parametric.cox import PartialLikelihood, RiskSums
from estimators.parametric.design import Design, Terms
from estimators.parametric.families import Family, family_of
from estimators.parametric.nesting import contained_in, coordinates_of
from estimators.parametric.options import (
    Choice,
    FamilyName,
    Options,
    name_of,
)
from estimators.parametric.proportionality import proportionality_p_values
from estimators.parametric.race import RaceLikelihood
from estimators.parametric.submodel import Submodel, submodel_at
from smpsim.distributions.base import Distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.errors import NotComputable, listing
from smpsim.model.covariance import BaselineError
from smpsim.model.model import Transition
from smpsim.numerics.arrays import Floats, Ints

_PILOT = 20_000  # rows: a larger table takes its starting values from so many
_AS_HIGH = 1e-4  # of the log likelihood
_TESTED = 100_000  # rows: enough to show any departure from proportional hazards that matters


@dataclass(frozen=True)
class Regression:
    """The fit of one transition, whose states are `ends`. `table` holds the rows that have
    every covariate."""

    ends: tuple[str, str]
    dest: int
    table: RiskTable
    design: Design
    choice: Choice
    options: Options
    resolution: float
    clusters: Clusters | None  # for the sandwich variance; None for the model-based one

    @cached_property
    def ended(self) -> Floats:
        """The number of events that each row stands for."""
        return np.asarray(self.table.weight * (self.table.dest == self.dest))

    @cached_property
    def events(self) -> float:
        return float(self.ended.sum())

    @cached_property
    def terms(self) -> Terms:
        """The standardised design matrix of the table's rows."""
        assert self.table.covariate_row is not None
        return self.design.terms(self.choice.effects, self.table.covariate_row, self.ended)

    def best(self) -> Submodel:
        """Fit each candidate family, and return the fit with the least AIC."""
        tried: dict[str, Submodel | NotComputable] = {}
        for family in self.choice.families:
            try:
                tried[name_of(family)] = self._cox() if family == "cox" else self._parametric(family)
            except NotComputable as why:
                tried[name_of(family)] = why
        submodels = [outcome for outcome in tried.values() if isinstance(outcome, Submodel)]
        if not submodels:
            raise NotComputable(str(next(iter(tried.values()))))
        best = min(submodels, key=lambda submodel: submodel.aic)
        if len(tried) > 1:
            each = (
                f"{name} {outcome.aic:.2f}"
                if isinstance(outcome, Submodel)
                else f"{name} none, as {str(outcome).partition(';')[0]}"
                for name, outcome in tried.items()
            )
            best = replace(best, notes=[f"AIC for {' -> '.join(self.ends)}: {'; '.join(each)}", *best.notes])
        return best

    def with_proportionality_test(self, submodel: Submodel) -> Submodel:
        """The parametric fit with the test of proportional hazards added, from a Cox fit to the same rows."""
        if self.terms.names and not self.choice.accelerated and submodel.baseline is None:
            rows = _thinned(len(self.table), _TESTED)
            if self.table.under_way is not None:
                rows = rows[~self.table.under_way[rows]]
            with suppress(NotComputable, np.linalg.LinAlgError):
                if self.ended[rows].any():
                    partial = PartialLikelihood(self.table.take(rows), self.dest, self.terms.scaled[rows])
                    start = np.array(list(submodel.transitions[0].effects.values())) * self.terms.scale
                    return replace(
                        submodel,
                        proportionality=self._proportionality(
                            RiskSums(partial, maximise(partial, start, tolerance=1.0).z)
                        ),
                    )
        return submodel

    def _proportionality(self, at: RiskSums) -> dict[str, float]:
        """The p-value against proportional hazards, for each covariate."""
        columns = [self.design.columns[name] for name in self.choice.effects]
        p_values = proportionality_p_values(at, [len(column.terms) for column in columns]) if columns else []
        return {column.name: p for column, p in zip(columns, p_values, strict=True)}

    def _check_events(self, own: int) -> None:
        """Refuse a fit with fewer events than parameters, of which `own` are the distribution's."""
        if (size := own + self.design.size(self.choice.effects)) > self.events and (
            self.choice.effects or own > 2
        ):
            raise NotComputable(f"that is fewer events than its {size} parameters; fit fewer")

    def _explained(self, failure: NoMaximum) -> NotComputable:
        """The error for a likelihood with no maximum, which names any effects that diverge."""
        if runaway := failure.diverging(self.terms.names):
            return NotComputable(
                f"its likelihood rises for ever, or is flat, in the effect of {listing(runaway)}. That is "
                "separation, if the covariate alone tells who has the event first; leave the effect out"
            )
        return NotComputable(f"{failure}; try the distribution 'auto' or 'exponential'")

    def _transition(self, sojourn: Distribution, terms: Terms, z: Floats) -> list[Transition]:
        """The fitted transition, with this distribution and the standardised effects z."""
        choice = self.choice
        return [
            Transition(
                *self.ends,
                sojourn,
                effects=terms.effects(z),
                clock=choice.clock,
                accelerated=choice.accelerated,
                centre=terms.at_centre,
            )
        ]

    def _sandwich(self, likelihood: HasRowScores, maximum: Maximum) -> Floats | None:
        """The root of the sandwich variance, or None if the fit uses the model-based variance."""
        return None if self.clusters is None else sandwich_root(likelihood, maximum, self.clusters)

    def _cox(self) -> Submodel:
        """Maximise the partial likelihood, and estimate the baseline hazard with its variance."""
        self._check_events(0)
        terms, start = self.terms, np.zeros(len(self.terms.names))
        if len(pilot := _thinned(len(self.table), _PILOT)) < len(self.table) and self.ended[pilot].any():
            with suppress(NotComputable):
                start = maximise(
                    PartialLikelihood(self.table.take(pilot), self.dest, terms.scaled[pilot]), start
                ).z
        partial = PartialLikelihood(self.table, self.dest, terms.scaled)
        try:
            maximum = maximise(partial, start, tolerance=self._tolerance)
        except NoMaximum as failure:
            raise self._explained(failure) from None
        at = RiskSums(partial, maximum.z)
        baseline = CoxBaseline(times=partial.times, steps=at.steps, last=self.table.exit.max())
        sandwich = self._sandwich(partial, maximum)
        submodel = submodel_at(
            maximum, lambda z: self._transition(baseline, terms, z), [self.events], sandwich
        )
        means = at.means() * terms.scale[:, None] + terms.centre[:, None]
        error = BaselineError(at.squares[0] / at.steps**2, dict(zip(terms.names, means, strict=True)))
        return replace(submodel, baseline=error, proportionality=self._proportionality(at))

    @property
    def _tolerance(self) -> float:
        """The maximiser's tolerance. With many events the likelihood is nearly quadratic, so it can be
        looser.
        """
        return max(1e-9, 1e-10 * min(self.events, 1e7))

    def _likelihood(self, family: Family, terms: Terms, rows: Ints | None = None) -> RaceLikelihood:
        table, x = (self.table, terms.scaled) if rows is None else (self.table.take(rows), terms.scaled[rows])
        return RaceLikelihood(
            family, table, self.dest, x, accelerated=self.choice.accelerated, resolution=self.resolution
        )

    def _families(self, choice: FamilyName) -> list[Family]:
        """The family scaled to the time at risk per event and, if that is far off, to the mean event time.

        Where most sojourns are censored, or all enter late, either may be the scale on which the hazard
        changes.
        """
        table, ended = self.table, self.ended > 0
        units = [
            table.weight @ (table.exit - table.entered) / self.events,
            self.ended @ table.exit / self.events,
        ]
        first = family_of(choice, float(units[0]), table.exit[ended], table.weight[ended], self.options.knots)
        far = units[1] > 0 and abs(np.log(units[1] / units[0])) >= np.log(10)
        return [first, replace(first, unit=float(units[1]))] if far else [first]

    def _contained(self, family: Family, terms: Terms, rows: Ints | None) -> Iterator[tuple[Floats, float]]:
        """Yield the maximum of each nested model: its place in `family`'s coordinates, and its log
        likelihood.
        """
        accelerated, effects = self.choice.accelerated, len(terms.names)
        depends_on_origin = bool(effects) and not family.keeps_form(accelerated=accelerated)
        if depends_on_origin:
            with suppress(NoMaximum):
                no_terms = Terms([], terms.scaled[:, :0], terms.centre[:0], terms.scale[:0])
                maximum = self._highest([family], no_terms, rows)[1]
                yield np.append(maximum.z, np.zeros(effects)), maximum.log_likelihood
        for inner in contained_in(family):
            # A family that keeps its form is fitted at the covariates' means, where the search is easy.
            movable = depends_on_origin and inner.keeps_form(accelerated=accelerated)
            means = terms.scaled.mean(axis=0) if movable else np.zeros(effects)
            with suppress(NoMaximum):
                maximum = self._highest([inner], replace(terms, scaled=terms.scaled - means), rows)[1]
                own, slopes = np.split(maximum.z, [len(inner.names)])
                place = coordinates_of(inner.distribution(own), family, -float(means @ slopes))
                yield np.append(place, slopes), maximum.log_likelihood

    def _highest(self, families: Sequence[Family], terms: Terms, rows: Ints | None) -> tuple[Family, Maximum]:
        """The highest maximum from several starting points, on `rows` or on the whole table.

        A maximum below that of a nested model is only a local one, and is rejected.
        """
        starts = [(family, np.zeros(len(family.names) + len(terms.names))) for family in families]
        peaks, failures, floor = [], [], -np.inf
        for start, height in self._contained(families[0], terms, rows):
            floor = max(floor, height)
            with np.errstate(all="ignore"):  # far from the covariates' 0, the likelihood may lose every digit
                if abs(self._likelihood(families[0], terms, rows).value(start) - height) < _AS_HIGH:
                    starts.append((families[0], start))
        for family, start in starts:
            try:
                peaks.append((family, maximise(self._likelihood(family, terms, rows), start)))
            except NoMaximum as failure:
                failures.append(failure)
        peaks = [peak for peak in peaks if peak[1].log_likelihood > floor - _AS_HIGH]
        if not peaks:
            raise failures[0] if failures else NoMaximum(starts[0][1], None)
        return max(peaks, key=lambda peak: round(peak[1].log_likelihood, 6))

    def _peak(self, families: Sequence[Family], terms: Terms) -> tuple[Family, Maximum]:
        """The maximum on the whole table. A large table takes its starting values from a
        sample of its rows."""
        if len(pilot := _thinned(len(self.table), _PILOT)) < len(self.table) and self.ended[pilot].any():
            with suppress(NoMaximum):
                family, near = self._highest(families, terms, pilot)
                return family, maximise(self._likelihood(family, terms), near.z, tolerance=self._tolerance)
        return self._highest(families, terms, None)

    def _parametric(self, choice: FamilyName) -> Submodel:
        """Fit one parametric family, with the covariates measured from 0 if the fit depends
        on their origin."""
        families = self._families(choice)
        self._check_events(own := len(families[0].names))
        terms, notes, peak = self.terms, [], None
        if terms.names and not families[0].keeps_form(accelerated=self.choice.accelerated):
            where = "at its mean (no maximum was found with 0 as the origin)"
            with suppress(NoMaximum):
                peak = self._peak(families, terms.uncentred())
                terms, where = terms.uncentred(), "0 or at its reference"
            notes.append(
                f"{' -> '.join(self.ends)} is {name_of(choice)} only where every covariate is {where}, so "
                "the fit depends on where that is"
                + ("" if self.choice.accelerated else "; accelerated time does not")
            )
        try:
            family, maximum = peak or self._peak(families, terms)
        except NoMaximum as failure:
            raise self._explained(failure) from None
        if notes and peak is None:  # the move to the means left the models that hold at 0
            heights = [height for _, height in self._contained(families[0], terms.uncentred(), None)]
            if max(heights, default=-np.inf) > maximum.log_likelihood + _AS_HIGH:
                notes.append(
                    "with 0 as the origin, a simpler distribution reaches the higher log likelihood "
                    f"{max(heights):.2f}: subtract a typical value from each covariate before comparing fits"
                )
        sandwich = self._sandwich(self._likelihood(family, terms), maximum) if self.clusters else None
        submodel = submodel_at(
            maximum,
            lambda z: self._transition(family.distribution(z[:own]), terms, z[own:]),
            [self.events],
            sandwich,
        )
        return replace(submodel, notes=notes)


def _thinned(size: int, most: int) -> Ints:
    """The indexes of about `most` random rows if there are over twice as many, and otherwise of all rows.

    A regular stride could follow a pattern in the table.
    """
    return (
        np.arange(size) if size < 2 * most else np.unique(np.random.default_rng(0).integers(size, size=most))
    )
