"""Fitting to states seen at visits. One likelihood holds all the transitions."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from estimators.core.clusters import Clusters, clusters_of, is_complex
from estimators.likelihood.maximum import Maximum
from estimators.likelihood.sandwich import sandwich_root
from estimators.parametric.design import Design, Terms
from estimators.parametric.families import Family, family_of
from estimators.parametric.nesting import contained_in, coordinates_of
from estimators.parametric.options import (
    Allowed,
    FamilyName,
    Options,
    name_of,
)
from estimators.parametric.submodel import Submodel, influence_on_starts, model_of, submodel_at
from estimators.parametric.visits.hazards import Hazard, with_coordinates
from estimators.parametric.visits.lifetimes import IntervalLikelihood
from estimators.parametric.visits.markov import MarkovLikelihood
from estimators.parametric.visits.panel import allowed_moves, panel_of
from estimators.parametric.visits.recursion import Extrapolated, Recursion, readings
from estimators.parametric.visits.search import Search, VisitLikelihood
from smpsim.distributions import BY_NAME
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import NotComputable, SmpsimError, agreeing, listing, unknown
from smpsim.model.model import Model
from smpsim.numerics.arrays import Bools, Floats, sums
from smpsim.paths.visits import Visits

_TOLERANCE = 0.02  # of the log likelihood
_MOST_CELLS = 64
_MOST_READINGS = 30_000_000  # each takes 60 bytes
_HOLD_EXPONENTIAL = ("exponential", "weibull", "gamma", "gompertz", "gengamma", "spline")
_QUIET = 4.0  # seconds between reports of progress
_NAMES = {kind: name for name, kind in BY_NAME.items()}


def _within(inner: Hazard, z: Floats, outer: Hazard) -> Floats:
    """The coordinates in `outer` of the hazard that `inner` has at z."""
    if inner.family.kind is outer.family.kind:
        return z
    own, slopes = np.split(z, [inner.own])
    log_ratio = (inner.terms.scaled[0] - outer.terms.scaled[0]) @ slopes  # only one of them may be centred
    return np.append(coordinates_of(inner.family.distribution(own), outer.family, log_ratio), slopes)


class VisitTimes:
    """Visits and the options of a fit, from which the model is fitted.

    Fitting fills `notes`, `doubts` (which become warnings) and `p_value`, from the likelihood-ratio test
    against exponential sojourns.
    """

    clusters: Clusters | None = None  # for the sandwich variance; None for the model-based one
    is_complex = False

    def __init__(
        self,
        visits: Visits,
        options: Options,
        allow: Allowed,
        reference: Mapping[str, object] | None = None,
        *,
        progress: bool = False,
    ) -> None:
        self.options, self.progress, self._reported = options, progress, time.monotonic()
        moves, self.states = allowed_moves(visits, allow), visits.states
        self.choices = [options.of(move) for move in moves]
        self.labels = [(self.states[j], self.states[k]) for j, k in moves]
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.p_value: float | None = None
        if not_allowed := options.named - set(moves):
            j, k = min(not_allowed)
            raise unknown(
                "transition", f"{self.states[j]} -> {self.states[k]}", map(" -> ".join, self.labels)
            )
        if options.prob or any(
            choice.families[0] == "cox" or (choice.clock == "forward" and len(moves) > 1)
            for choice in self.choices
        ):
            raise SmpsimError(
                "prob, cox and forward clocks need the times of transitions, which visits do not show. "
                "Leave them out."
            )
        if options.strata:
            raise SmpsimError(
                "strata= needs exact times: visits say too little of a hazard's shape to give each stratum "
                "its own. Put the column in effects=, or fit each value by itself with where=."
            )
        if options.frailty is not None:
            raise SmpsimError(
                "frailty= needs exact times, without which its likelihood has no closed form. Allow for "
                "dependence with cluster=."
            )
        options.check_common(moves)
        if visits.delayed_entry and len(moves) > 1 and visits.time[visits.offsets[:-1]].any():
            if any(list(choice.families) != ["exponential"] for choice in self.choices):
                raise SmpsimError(
                    "with late entry and several transitions, the time already spent in the first state is "
                    'unknown, and only exponential sojourns do not depend on it. Give dist="exponential", or '
                    "own_clock=True if each individual had just entered its state at its first visit."
                )
            self.doubts.append(
                "the model starts from the states seen at the first visits, not those at time 0"
            )
        whole, design = panel_of(visits, moves), Design(visits, options.formula, reference)
        # A covariate that changes has a row for each visit, whose value holds until the next.
        rows = design.who.searchsorted(whole.individual) + whole.place * design.changing
        lacking = whole.individual[whole.gaps[~design.known(options.columns)[rows[whole.gaps - 1]]]]
        kept = np.setdiff1d(np.flatnonzero(np.diff(whole.offsets) > 1), lacking)
        if not kept.size:
            raise NotComputable("nobody has two visits, every covariate and a state with a way out")
        self.panel, self.design = whole.take(kept), design
        self.visits, self.kept, self.is_complex = visits, kept, is_complex(visits)
        if options.robust or self.is_complex:
            self.clusters = clusters_of(visits).take(kept)
        self._rows = rows[np.isin(whole.individual, kept)][self.panel.gaps - 1]
        self.notes += design.notes
        if design.changing and lacking.size:
            self.notes.append(
                agreeing(
                    whole.weight[np.unique(lacking)].sum(), "so {} [individual is|individuals are] left out"
                )
            )
        before, after = self.panel.possible[self.panel.gaps - 1], self.panel.possible[self.panel.gaps]
        entered = self.panel.entered[self.panel.gaps]
        after[entered >= 0] = np.eye(len(self.states), dtype=bool)[entered[entered >= 0]]
        who, shares = self.panel.individual[self.panel.gaps], before / before.sum(axis=1, keepdims=True)
        self._before = shares * self.panel.weight[who, None]
        self._changed = ~(before & after).any(axis=1)
        known_after = after & (after.sum(axis=1, keepdims=True) == 1)
        self.pairs = self._before.T @ known_after
        self._unweighted_pairs = (shares * self.panel.copies[who, None]).T @ known_after
        if not self._changed.any():
            raise NotComputable("nobody is seen to change state, so no transition can be fitted")

    def _report(self, value: float) -> None:
        if self.progress and time.monotonic() - self._reported > _QUIET:
            self._reported = time.monotonic()
            print(f"Fitting: the log likelihood is {value:.3f} so far.", file=sys.stderr, flush=True)

    def _effect_keys(self) -> list[list[tuple[object, str]]]:
        """For each transition, what identifies each of its effects: whose it is, and its name."""
        return [
            [
                (self.options.shared_with(move).get(term, move), effect.name)
                for term, effects in self.design.effects(choice.effects).items()
                for effect in effects
            ]
            for move, choice in zip(self.panel.moves, self.choices, strict=True)
        ]

    def _search(self, likelihood: VisitLikelihood, hazards: Sequence[Hazard], z: Floats) -> Search:
        """A search from z, in which the coordinates of a common effect move as one."""
        keys = [
            key
            for hazard, effects in zip(hazards, self._effect_keys(), strict=True)
            for key in (*((hazard.ends, name) for name in hazard.family.names), *effects)
        ]
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        return Search(likelihood, z, self.panel.weight, self._report, np.array([places[key] for key in keys]))

    def _terms(self) -> list[Terms]:
        """Each transition's design matrix, with a row for each distinct profile. Sets each
        gap's `profile`."""
        try:
            terms = [self.design.terms(choice.effects, self._rows, None) for choice in self.choices]
        except NotComputable as why:
            raise NotComputable(f"in the visits, {why}") from None
        scales: dict[tuple[object, str], float] = {}  # a common effect needs one scale in all
        terms = [
            own.rescaled(np.array([scales.setdefault(*pair) for pair in zip(keys, own.scale, strict=True)]))
            for own, keys in zip(terms, self._effect_keys(), strict=True)
        ]
        sources = self.design.sources(self.options.columns)
        table = np.column_stack(
            [0 * self._rows, *(self.design.columns[name].values[self._rows] for name in sources)]
        )
        firsts, self.profile = np.zeros(1, dtype=int), 0 * self._rows
        if self.options.columns:
            _, firsts, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
            self.profile = places.ravel()
        return [transition_terms.take(firsts) for transition_terms in terms]

    def _peak(
        self, hazards: Sequence[Hazard], z: Floats
    ) -> tuple[VisitLikelihood, Maximum, Bools, float | None]:
        """Maximise from z. Return the likelihood, its maximum, the unidentified coordinates and any numerical
        error.
        """
        panel, own = self.panel, self.profile[self.panel.place[self.panel.gaps] == 1]
        likelihood: VisitLikelihood
        if len(hazards) == 1 and not self.design.changing:
            likelihood = IntervalLikelihood(panel, hazards[0], own)
        elif all(hazard.family.kind is Exponential for hazard in hazards):
            likelihood = MarkovLikelihood(panel, hazards, self.profile)
        elif self.design.changing:
            raise SmpsimError(
                'with visits, a covariate that changes needs exponential sojourns. Give dist="exponential".'
            )
        else:
            return self._refined(lambda m: Recursion(panel, hazards, own, m), hazards, z)
        return likelihood, *self._search(likelihood, hazards, z).finish(likelihood), None

    def _refined(
        self, with_cells: Callable[[int], Recursion], hazards: Sequence[Hazard], z: Floats
    ) -> tuple[VisitLikelihood, Maximum, Bools, float]:
        """As `_peak`, with the recursion's cells halved until the log likelihood changes by less than 0.02.

        The last such change is the estimate of the numerical error.
        """
        weight, m = self.panel.weight, 8
        if readings(self.panel, m).sum() > 3 * _MOST_READINGS:
            raise NotComputable(
                'so many visits in one state need too much memory. Use dist="exponential", or fewer visits'
            )
        likelihood = Extrapolated(with_cells(2).kept(), with_cells(4).kept())
        search = self._search(likelihood, hazards, z)
        while True:
            value, _ = search.ascend(likelihood, 1e-3)
            finer = Extrapolated(likelihood.fine, with_cells(m))
            last = m >= _MOST_CELLS or readings(self.panel, 2 * m).sum() > _MOST_READINGS
            if abs(finer.each(search.z) @ weight - value) < _TOLERANCE or last:
                break
            likelihood, m = finer, 2 * m
            likelihood.fine.kept()
        maximum, vague = search.finish(likelihood)
        change = (finer.each(maximum.z) - likelihood.each(maximum.z)) * weight
        # Individuals' errors may cancel by luck at one m and not at the next.
        error = max(abs(change.sum()), float(np.linalg.norm(change / np.sqrt(weight))))
        return (
            likelihood,
            replace(maximum, log_likelihood=maximum.log_likelihood + change.sum()),
            vague,
            error,
        )

    def _general(
        self, markov: Sequence[Hazard], z: Floats, choices: Sequence[FamilyName]
    ) -> tuple[list[Hazard], Floats]:
        """The hazards of the families `choices` and their starting values, from the exponential fit at z."""
        panel, hazards, start = self.panel, [], []
        for (hazard, own), choice, (j, _) in zip(
            with_coordinates(markov, z), choices, panel.moves, strict=True
        ):
            left = self._changed & (self._before[:, j] > 0)
            came = np.maximum.accumulate(
                np.where(
                    (panel.place == 0) | np.isin(np.arange(len(panel.time)), panel.gaps[self._changed]),
                    np.arange(len(panel.time)),
                    0,
                )
            )
            gaps = panel.gaps[left]
            lasted = (panel.time[gaps] + panel.time[gaps - 1]) / 2 - panel.time[came[gaps - 1]] * (
                panel.place[came[gaps - 1]] > 0  # a first sojourn began at time 0, even if it was seen later
            )
            family = family_of(
                choice,
                hazard.family.unit * np.exp(-np.clip(own[0], -3, 3)),
                lasted,
                np.ceil(self._before[left, j]),
                self.options.knots,
            )
            centred = family.keeps_form(accelerated=hazard.accelerated)
            hazards.append(
                replace(hazard, family=family, terms=hazard.terms if centred else hazard.terms.uncentred())
            )
            start += [0.0] * len(family.names) + list(np.clip(own[1:], -3, 3) * centred)
        return hazards, np.array(start)

    def _highest(
        self, hazards: Sequence[Hazard], start: Floats, markov: Sequence[Hazard], markov_z: Floats
    ) -> tuple[VisitLikelihood, Maximum, Bools, float | None]:
        """The maximum from `start`, or from the maximum of a nested model if that is higher."""
        peaks, failures = [], []
        try:
            peaks.append(self._peak(hazards, start))
        except NotComputable as why:
            failures.append(why)
        contained = [contained_in(hazard.family) for hazard in hazards]
        for turn in range(max(map(len, contained))):
            families = [
                inner[turn % len(inner)] if inner else hazard.family
                for hazard, inner in zip(hazards, contained, strict=True)
            ]
            names = [_NAMES.get(family.kind, family.kind) for family in families]
            try:
                simpler, z = self._general(markov, markov_z, names)
                maximum = self._peak(simpler, z)[1]
                if all(peak[1].log_likelihood < maximum.log_likelihood for peak in peaks):
                    parts = zip(with_coordinates(simpler, maximum.z), hazards, strict=True)
                    z = np.concatenate([_within(inner, own, outer) for (inner, own), outer in parts])
                    peaks = [self._peak(hazards, z)]
            except NotComputable as why:
                failures.append(why)
        if not peaks:
            raise failures[0]
        return peaks[0]

    def submodel(self) -> Submodel:
        """Fit exponential sojourns and then each candidate family, and return the fit with the least AIC."""
        panel, terms = self.panel, self._terms()
        exposure = (panel.time[panel.gaps] - panel.time[panel.gaps - 1]) @ self._before
        crude = [(exposure[j] or exposure.sum()) / (self.pairs[j, k] + 0.5) for j, k in panel.moves]
        markov = [
            Hazard(ends, Family(Exponential, unit), own, choice.accelerated)
            for ends, unit, own, choice in zip(self.labels, crude, terms, self.choices, strict=True)
        ]
        with np.errstate(all="ignore"):
            plain = self._peak(markov, np.zeros(sum(len(hazard.names) for hazard in markov)))
            tried, failures = {}, {}
            for turn in range(
                max(len(choice.families) for choice in self.choices)
            ):  # auto tries one family for all at a time
                choices = [choice.families[turn % len(choice.families)] for choice in self.choices]
                name = "/".join(dict.fromkeys(map(name_of, choices)))
                try:
                    hazards, start = (
                        (markov, None)
                        if name == "exponential"
                        else self._general(markov, plain[1].z, choices)
                    )
                    tried[name] = (
                        hazards,
                        choices,
                        *(plain if start is None else self._highest(hazards, start, markov, plain[1].z)),
                    )
                except NotComputable as why:
                    failures[name] = why
            if not tried:
                raise next(iter(failures.values()))
            hazards, choices, likelihood, maximum, vague, error = min(
                tried.values(), key=lambda fit: fit[3].aic
            )
            sandwich = sandwich_root(likelihood, maximum, self.clusters) if self.clusters else None
        if len(tried) + len(failures) > 1:
            each = [f"{name} {fit[3].aic:.2f}" for name, fit in tried.items()] + [
                f"{name} none, as {why}" for name, why in failures.items()
            ]
            self.notes.append(f"AIC: {'; '.join(each)}")
        if hazards is not markov:
            self._compare(maximum, plain[1], all(family in _HOLD_EXPONENTIAL for family in choices), error)
        submodel = submodel_at(
            maximum,
            lambda z: [hazard.transition(own) for hazard, own in with_coordinates(hazards, z)],
            [self._unweighted_pairs[move] for move in panel.moves],
            sandwich,
        )
        return self._without(submodel, hazards, vague) if vague.any() else submodel

    def _compare(self, maximum: Maximum, plain: Maximum, nested: bool, error: float | None) -> None:
        """Add notes on the numerical error and on the likelihood-ratio test against the exponential fit
        `plain`.
        """
        if len(self.labels) > 1:
            self.notes.append("each individual is taken to have just entered its state at its first visit")
        if error is not None:
            text = f"the log likelihood's numerical error is estimated at {error:.1g}"
            (self.notes if error < 2.5 * _TOLERANCE else self.doubts).append(text)
        against = (
            f"against exponential sojourns (log likelihood {plain.log_likelihood:.3f}, AIC {plain.aic:.2f})"
        )
        if self.is_complex:
            self.notes.append(
                f"there is no likelihood-ratio test {against}, as there are clusters or weights"
            )
        elif nested and (extra := maximum.size - plain.size):
            statistic = max(2 * (maximum.log_likelihood - plain.log_likelihood), 0)
            self.p_value = float(special.chdtrc(extra, statistic))
            self.notes.append(
                f"likelihood-ratio test {against}: chi-squared {statistic:.2f} on {extra} degrees of "
                f"freedom, p = {self.p_value:.2g}"
            )
        else:
            self.notes.append(
                f"there is no likelihood-ratio test {against}, which are no special case of these: compare "
                "the AICs"
            )

    def _without(self, submodel: Submodel, hazards: Sequence[Hazard], vague: Bools) -> Submodel:
        """The submodel with no standard errors for the unidentified coordinates, which `vague` marks.

        The rows of its table are in the order of the coordinates.
        """
        names = [f"{name} of {' -> '.join(hazard.ends)}" for hazard in hazards for name in hazard.names]
        affected = [name for name, unidentified in zip(names, vague, strict=True) if unidentified]
        self.doubts.append(
            f"the data do not identify {listing(affected)}: the likelihood is "
            "flat there, or highest at an edge such as a rate of 0. Those values mean little, and other "
            "intervals take them as known. Drop that transition from allow= or that effect, or give it "
            'dist={"FROM:TO": "exponential"}'
        )
        rows = [
            row | {"se": np.nan} if unidentified else row
            for row, unidentified in zip(submodel.rows, vague, strict=True)
        ]
        influence = None if submodel.influence is None else submodel.influence[:, ~vague]
        known = [
            name for name, unidentified in zip(submodel.parameters, vague, strict=True) if not unidentified
        ]
        return replace(submodel, rows=rows, parameters=known, root=submodel.root[~vague], influence=influence)

    def model(self, submodel: Submodel) -> Model:
        """The fitted model, whose initial distribution is the shares of states at the first visits."""
        panel = self.panel
        initial, influence = panel.possible[panel.offsets[:-1]].argmax(axis=1), None
        counts = sums(initial, panel.weight)
        starts = {state: count for state, count in zip(self.states, counts.tolist(), strict=False) if count}
        if self.clusters is not None and self.is_complex:
            influence = influence_on_starts(self.clusters, initial, panel.weight > 0, panel.weight)
        terms = self.design.definitions([choice.effects for choice in self.choices])
        return model_of([submodel], starts, self.design.categories, float(panel.time.max()), terms, influence)

    def first_terms(self, names: Sequence[str]) -> Floats:
        """Individuals by the model's terms, at their first visits."""
        rows = self._rows[self.panel.place[self.panel.gaps] == 1]
        each_term = (own for choice in self.choices for own in self.design.effects(choice.effects).values())
        effects = {effect.name: effect for own in each_term for effect in own}
        return np.array([effects[name].at(rows) for name in names]).reshape(len(names), len(rows)).T
