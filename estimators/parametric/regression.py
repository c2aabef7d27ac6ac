"""One transition of a race, fitted to exact times."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from estimators.core.clusters import Clusters
from estimators.core.risk_table import RiskTable
from estimators.likelihood.maximum import Maximum, NoMaximum, maximise
from estimators.likelihood.sandwich import sandwich_root
from estimators.parametric.cox import PartialLikelihood, RiskSums
from estimators.parametric.design import Design, Terms
from estimators.parametric.families import Family, family_of
from estimators.parametric.nesting import contained_in, coordinates_of
from estimators.parametric.options import (
    Choice,
    CommonEffect,
    FamilyName,
    Options,
    name_of,
)
from estimators.parametric.proportionality import proportionality_p_values
from estimators.parametric.race import RaceLikelihood
from estimators.parametric.small_sample import MOST_EVENTS, MOST_ROWS, SmallSample
from estimators.parametric.submodel import Submodel, submodel_at
from smpsim.distributions.base import Distribution
from smpsim.errors import NotComputable, listing
from smpsim.model.model import Transition
from smpsim.model.uncertainty import recentred
from smpsim.numerics.arrays import Floats, Ints

PILOT = 20_000  # rows: a larger table takes its starting values from so many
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
    is_complex: bool = False  # whether the sample has clusters or weights
    common: Mapping[str, CommonEffect] = field(default_factory=dict)  # its terms that others share

    @cached_property
    def ended(self) -> Floats:
        """The number of events that each row stands for."""
        return np.asarray(self.table.weight * (self.table.dest == self.dest))

    @cached_property
    def events(self) -> float:
        """The number of events, whatever their weights."""
        return float(self.table.copies @ (self.table.dest == self.dest))

    @cached_property
    def strata(self) -> Ints | None:
        """Each row's stratum, if there are strata."""
        return self.design.strata[0][self.table.covariate_row] if self.design.strata_columns else None

    @cached_property
    def terms(self) -> Terms:
        """The standardised design matrix of the table's rows."""
        assert self.table.covariate_row is not None
        return self.design.terms(self.choice.effects, self.table.covariate_row, self.ended, self.common)

    def best(self, fit: Callable[[FamilyName], Submodel]) -> Submodel:
        """Fit each candidate family with `fit`, and return the fit with the least AIC."""
        tried: dict[str, Submodel | NotComputable] = {}
        for family in self.choice.families:
            try:
                tried[name_of(family)] = fit(family)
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

    def partial_likelihood(self, terms: Terms, rows: Ints | None = None) -> PartialLikelihood:
        """Cox's partial likelihood, on `rows` or on the whole table."""
        if rows is None:
            return PartialLikelihood(self.table, self.dest, terms.scaled, self.strata)
        strata = None if self.strata is None else self.strata[rows]
        return PartialLikelihood(self.table.take(rows), self.dest, terms.scaled[rows], strata)

    def test_proportionality(self, effects: Mapping[str, float]) -> dict[str, float]:
        """The test of proportional hazards for a parametric fit, from a Cox fit to the same rows."""
        if self.terms.names and not self.choice.accelerated:
            rows = thinned(len(self.table), _TESTED)
            if self.table.under_way is not None:
                rows = rows[~self.table.under_way[rows]]
            with suppress(NotComputable):
                if self.ended[rows].any():
                    cox = self.partial_likelihood(self.terms, rows)
                    start = np.array(list(effects.values())) * self.terms.scale
                    return self.proportionality(RiskSums(cox, maximise(cox, start, tolerance=1.0).z))
        return {}

    def proportionality(self, at: RiskSums) -> dict[str, float]:
        """The p-value against proportional hazards, for each term."""
        effects = self.design.effects(self.choice.effects)
        if not effects:
            return {}
        try:
            clusters = self.clusters if self.is_complex else None
            p_values = proportionality_p_values(at, list(map(len, effects.values())), clusters)
        except np.linalg.LinAlgError:
            return {}
        return {f"{name} on {' -> '.join(self.ends)}": p for name, p in zip(effects, p_values, strict=True)}

    def check_events(self, own: int) -> None:
        """Refuse a fit with fewer events than parameters, of which `own` are the distribution's."""
        if (
            size := own + self.design.size([n for n in self.choice.effects if n not in self.common])
        ) > self.events and (self.choice.effects or own > 2):
            raise NotComputable(f"that is fewer events than its {size} parameters; fit fewer")

    def transition(
        self, sojourn: Distribution, terms: Terms, z: Floats, stratum: str | None = None
    ) -> Transition:
        """The fitted transition, with this distribution and the standardised effects z."""
        return Transition(
            *self.ends,
            sojourn,
            effects=terms.effects(z),
            clock=self.choice.clock,
            accelerated=self.choice.accelerated,
            centre=terms.at_centre,
            stratum=stratum,
        )

    @property
    def tolerance(self) -> float:
        """The maximiser's tolerance. With many events the likelihood is nearly quadratic, so it can be
        looser.
        """
        return max(1e-9, 1e-10 * min(self.events, 1e7))

    def likelihood(self, family: Family, terms: Terms, rows: Ints | None = None) -> RaceLikelihood:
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
            table.weight @ (table.exit - table.entered) / self.ended.sum(),
            self.ended @ table.exit / self.ended.sum(),
        ]
        first = family_of(choice, float(units[0]), table.exit[ended], table.copies[ended], self.options.knots)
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
                maximum = self._highest([family], terms.without_effects(), rows)[1]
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
                if abs(self.likelihood(families[0], terms, rows).value(start) - height) < _AS_HIGH:
                    starts.append((families[0], start))
        for family, start in starts:
            try:
                peaks.append((family, maximise(self.likelihood(family, terms, rows), start)))
            except NoMaximum as failure:
                failures.append(failure)
        peaks = [peak for peak in peaks if peak[1].log_likelihood > floor - _AS_HIGH]
        if not peaks:
            raise failures[0] if failures else NoMaximum(starts[0][1], None)
        return max(peaks, key=lambda peak: round(peak[1].log_likelihood, 6))

    def _peak(self, families: Sequence[Family], terms: Terms) -> tuple[Family, Maximum]:
        """The maximum on the whole table. A large table takes its starting values from a
        sample of its rows."""
        if len(pilot := thinned(len(self.table), PILOT)) < len(self.table) and self.ended[pilot].any():
            with suppress(NoMaximum):
                family, near = self._highest(families, terms, pilot)
                return family, maximise(self.likelihood(family, terms), near.z, tolerance=self.tolerance)
        return self._highest(families, terms, None)

    def origin_note(self, choice: FamilyName, *, at_zero: bool) -> str:
        """The note on a family that holds only at one value of the covariates."""
        where = (
            "0 or at its reference" if at_zero else "at its mean (no maximum was found with 0 as the origin)"
        )
        return (
            f"{' -> '.join(self.ends)} is {name_of(choice)} only where every covariate is {where}, so the "
            f"fit "
            "depends on where that is" + ("" if self.choice.accelerated else "; accelerated time does not")
        )

    def baseline_alone(self, choice: FamilyName) -> tuple[Family, Floats]:
        """The family, and its coordinates in a fit with no effects and no strata."""
        try:
            family, maximum = self._peak(self._families(choice), self.terms.without_effects())
        except NoMaximum:
            family = self._families(choice)[0]
            return family, np.zeros(len(family.names))
        return family, maximum.z

    def parametric(self, choice: FamilyName) -> Submodel:
        """Fit one parametric family, with the covariates measured from 0 if the fit depends
        on their origin."""
        families = self._families(choice)
        self.check_events(own := len(families[0].names))
        terms, notes, peak = self.terms, [], None
        if terms.names and not families[0].keeps_form(accelerated=self.choice.accelerated):
            with suppress(NoMaximum):
                peak = self._peak(families, terms.uncentred())
                terms = terms.uncentred()
            notes.append(self.origin_note(choice, at_zero=peak is not None))
        try:
            family, maximum = peak or self._peak(families, terms)
        except NoMaximum as failure:
            raise explained(failure, terms.names) from None
        if notes and peak is None:  # the move to the means left the models that hold at 0
            heights = [height for _, height in self._contained(families[0], terms.uncentred(), None)]
            if max(heights, default=-np.inf) > maximum.log_likelihood + _AS_HIGH:
                notes.append(
                    "with 0 as the origin, a simpler distribution reaches the higher log likelihood "
                    f"{max(heights):.2f}: subtract a typical value from each covariate before comparing fits"
                )
        sandwich = (
            sandwich_root(self.likelihood(family, terms), maximum, self.clusters) if self.clusters else None
        )
        submodel = submodel_at(
            maximum,
            lambda z: [self.transition(family.distribution(z[:own]), terms, z[own:])],
            [self.events],
            sandwich,
        )
        small_sample = None
        if (
            sandwich is None
            and choice != "spline"
            and self.events <= MOST_EVENTS
            and len(self.table) <= MOST_ROWS
        ):
            sojourn = partial(self._reported_sojourn, family, terms, not submodel.transitions[0].centre)
            small_sample = SmallSample(self.likelihood(family, terms), self.table, maximum, sojourn)
        return replace(submodel, notes=notes, small_sample=small_sample)

    def _reported_sojourn(self, family: Family, terms: Terms, at_zero: bool, z: Floats) -> Distribution:
        """The distribution at the coordinates z, where the covariates are 0 or else at their centre."""
        own = len(family.names)
        sojourn = family.distribution(z[:own])
        if terms.names and at_zero and (moved := recentred(self.transition(sojourn, terms, z[own:]), {})):
            return moved.sojourn
        return sojourn


def explained(failure: NoMaximum, effects: Sequence[str]) -> NotComputable:
    """The error for a likelihood with no maximum. It names any `effects`, the last coordinates, that
    diverge.
    """
    if runaway := failure.diverging(effects):
        return NotComputable(
            f"its likelihood rises for ever, or is flat, in the effect of {listing(runaway)}. That is "
            "separation, if the covariate alone tells who has the event first; leave the effect out"
        )
    return NotComputable(f"{failure}; try the distribution 'auto' or 'exponential'")


def thinned(size: int, most: int) -> Ints:
    """The indexes of about `most` random rows if there are over twice as many, and otherwise of all rows.

    A regular stride could follow a pattern in the table.
    """
    return (
        np.arange(size) if size < 2 * most else np.unique(np.random.default_rng(0).integers(size, size=most))
    )
