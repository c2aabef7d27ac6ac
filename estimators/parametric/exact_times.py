"""Fitting to exactly observed paths: a likelihood for each transition of a race, or for each `prob` state."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from estimators.core.clusters import Clusters, clusters_of, is_complex
from estimators.core.inputs import in_service
from estimators.core.risk_table import RiskTable, late_entrants, unknown_age
from estimators.core.sample import start_weights, weights
from estimators.parametric.clocks import clocked_table, clocks_differ
from estimators.parametric.design import Design
from estimators.parametric.destination_first import fit_destination_first
from estimators.parametric.frailty import Groups, groups_of
from estimators.parametric.joint import fit_jointly
from estimators.parametric.options import OTHERS, Choice, FamilyName, Options, Pair, name_of
from estimators.parametric.regression import Regression
from estimators.parametric.submodel import Submodel, influence_on_starts, model_of
from smpsim.distributions.parameters import family_name
from smpsim.errors import NotComputable, SmpsimError, agreeing, counted
from smpsim.model.model import Model, Transition, changed
from smpsim.model.transition import label
from smpsim.numerics.arrays import Ints
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.paths.summaries import transition_counts


class ExactTimes:
    """Paths and the options of a fit, from which each transition's regression is built."""

    groups: Groups | None = None  # those who share a frailty
    clusters: Clusters | None = None  # for the sandwich variance; None for the model-based one

    def __init__(self, paths: Paths, options: Options, reference: Mapping[str, object] | None = None) -> None:
        self.paths, self.options = paths, options
        self.design = Design(paths, options.formula, reference, options.strata)
        if options.frailty is not None:
            self.groups = groups_of(paths, options.frailty)
        # A frailty that the clusters share already allows for their dependence.
        modelled = self.groups is not None and self.groups.is_clusters and paths.weights is None
        if options.robust or (is_complex(paths) and not modelled):
            self.clusters = clusters_of(paths) if self.groups is None else self.groups.independent(paths)
        if options.prob and is_complex(paths):
            raise SmpsimError(
                "cluster= and weights= need the sandwich variance, which is for a race. Leave out prob=True."
            )
        self.counts = transition_counts(paths)[:, :-1]
        self.resolution = paths.duration[paths.duration > 0].min(initial=np.inf) / 2
        for j, k in options.named:
            if paths.states[j] in paths.absorbing:
                raise SmpsimError(
                    f"unknown transition {paths.states[j]} -> {paths.states[k]}: nobody leaves "
                    f"{paths.states[j]!r}. Correct it."
                )
        self.unseen = [
            f"{paths.states[j]} -> {paths.states[k]}"
            for j, k in sorted(options.named)
            if not self.counts[j, k]
        ]
        self._tables: dict[tuple[int, str, bool], RiskTable] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}

    def _table(self, state: int, clock: str, known_age: bool = False) -> RiskTable:
        """The risk table of a state on one clock. The latest is cached."""
        if (key := (state, clock, known_age)) not in self._tables:
            self._tables = {key: clocked_table(self.paths, self.design, state, clock, known_age=known_age)}
        return self._tables[key]

    def _clock(self, choice: Choice) -> str:
        """The clock of a transition's risk table.

        An exponential has no memory, so after a gap it can use the sojourns whose beginnings are unknown.
        """
        has_gaps = self.paths.resumes is not None and not (self.options.prob or choice.accelerated)
        return "forward" if has_gaps and list(choice.families) == ["exponential"] else choice.clock

    def regression(
        self, j: int, k: int, choice: Choice | None = None, *, known_age: bool = False
    ) -> Regression:
        """The regression for the transition j -> k, on the rows that have all its covariates."""
        choice, paths = choice or self.options.of((j, k)), self.paths
        table = self._table(j, self._clock(choice), known_age)
        if table.under_way is not None:
            table = self._with_unknown_ages(table, j, choice)
        if not (known := self.design.known(choice.effects)).all():
            table = table.take(known[table.covariate_row])
        if (
            choice.accelerated
            and self.design.changing
            and any(name not in paths.covariates for name in self.design.sources(choice.effects))
        ):
            _refuse_changes(table, choice)
        return Regression(
            (paths.states[j], paths.states[k]),
            k,
            table,
            self.design,
            choice,
            self.options,
            self.resolution,
            self.clusters,
            is_complex(paths),
            self.options.shared_with((j, k)),
        )

    def _first_sojourns(self, j: int, choice: Choice) -> str:
        """How a fit treats the sojourns in j that were already under way: "whole",
        "partial" or "left out"."""
        several = np.count_nonzero(self.counts[j]) > 1
        if list(choice.families) == ["exponential"] and not (several and self.options.prob):
            return "whole"  # with no memory, the age does not matter
        # With several ways out the equilibrium density ties their likelihoods together.
        return "left out" if several or self.design.changing or "cox" in choice.families else "partial"

    def _with_unknown_ages(self, table: RiskTable, j: int, choice: Choice) -> RiskTable:
        """The risk table, with the sojourns of unknown age treated as `_first_sojourns` decides."""
        taken = self._first_sojourns(j, choice)
        if taken == "whole":
            return replace(table, under_way=None)
        if choice.clock == "forward":
            raise SmpsimError(
                "a forward clock needs each asset's age, which in_service=True says is unknown. Give the "
                'ages with columns={"entry": "NAME"} and delayed_entry=True, or use clock="reset".'
            )
        return table if taken == "partial" else table.of_known_age()

    def _in_service_notes(self, model: Model) -> Iterator[str]:
        """Yield notes on how each transition treated the first sojourns of assets in service."""
        paths = self.paths
        running = weights(paths) * (in_service(paths) & ~late_entrants(paths))
        for transition in one_for_each_pair(model) if running.any() else ():
            j, k = paths.states.index(transition.source), paths.states.index(transition.dest)
            taken = self._first_sojourns(j, self.options.of((j, k)))
            sojourns = counted(count := int(running @ (paths.initial == j)), "first sojourn")
            if count and taken == "partial":
                yield f"{label(transition)} takes {sojourns} as partial, with the equilibrium density"
            elif count and taken == "left out":
                yield f"{label(transition)} left out {sojourns}, whose beginnings are unknown"

    def _destinations(self, j: int) -> list[int]:
        """The states that some usable sojourn in j leads to."""
        dests = np.flatnonzero(self.counts[j]).tolist()
        clocks = {k: self._clock(self.options.of((j, k))) for k in dests}
        dests = [k for k in dests if (self._table(j, clocks[k]).dest == k).any()]
        if not dests or not self._table(j, clocks[dests[0]]).exit.any():
            why = "no time was spent in" if dests else "nobody was seen to leave"
            raise NotComputable(
                f"{why} {self.paths.states[j]!r}, so its transitions cannot be fitted; more data are needed"
            )
        return dests

    def _linked(self, pairs: Sequence[Pair]) -> list[list[Pair]]:
        """The transitions, in groups that must be fitted together."""
        if self.groups is not None:
            return [list(pairs)]
        if self.options.prob:
            return [list(own) for _, own in groupby(pairs, key=lambda pair: pair[0])]
        linked = [[pair] for pair in pairs]
        for common in self.options.common:
            joined = [group for group in linked if any(map(common.covers, group))]
            linked = [group for group in linked if group not in joined]
            linked.append(sorted(pair for group in joined for pair in group))
        return sorted(linked)

    def _alone(self, regression: Regression) -> Submodel:
        """Fit one transition by itself, with the candidate family that has the least AIC."""

        def fit(family: FamilyName) -> Submodel:
            if family == "cox" or regression.strata is not None:
                return fit_jointly([regression], [family])
            return regression.parametric(family)

        return regression.best(fit)

    def _together(self, regressions: Sequence[Regression]) -> Submodel:
        """Fit transitions that share effects or a frailty. Where there is a choice, each family is chosen
        first.
        """
        families, notes = [], []
        for regression in regressions:
            family = regression.choice.families[0]
            if len(regression.choice.families) > 1:
                if len(regressions) == 1:
                    return regression.best(lambda family: fit_jointly(regressions, [family], self.groups))
                alone = self._alone(regression)
                family = family_name(alone.transitions[0].sojourn)
                notes.append(f"{alone.notes[0]} (each fitted by itself)")
            families.append(family)
        submodel = fit_jointly(regressions, families, self.groups)
        return replace(submodel, notes=[*notes, *submodel.notes])

    def _submodel(self, pairs: Sequence[Pair], *, tested: bool) -> Submodel:
        """Fit one group of linked transitions."""
        states, regressions = self.paths.states, [self.regression(*pair) for pair in pairs]
        if self.options.prob and len(pairs) > 1:
            choices, dests = [r.choice.families for r in regressions], {k: states[k] for _, k in pairs}
            with _named(regressions):
                return fit_destination_first(
                    states[pairs[0][0]], dests, choices, regressions[0].table, self.resolution
                )
        for regression in regressions:
            if self.groups is not None and "cox" in regression.choice.families:
                raise SmpsimError(
                    'a frailty needs a parametric baseline. Give dist="spline" for a flexible one, or keep '
                    "cox "
                    "and give cluster= in place of frailty=."
                )
            with _named([regression]):
                if not regression.events:
                    raise NotComputable(
                        "each lacks a covariate or ends a sojourn of unknown age; leave out that effect, or "
                        'use dist="exponential"'
                        if in_service(self.paths).any()
                        else "every individual with an event lacks a covariate; leave that effect out"
                    )
                if len(regressions) > 1:
                    regression.terms  # noqa: B018 (working them out names the transition that has a fault)
        with _named(regressions):
            is_alone = len(pairs) == 1 and self.groups is None
            submodel = self._alone(regressions[0]) if is_alone else self._together(regressions)
        if not tested or submodel.variables:  # hazards that are proportional given a frailty are not overall
            return submodel
        tests = dict(submodel.proportionality)
        effects = {(t.source, t.dest): t.effects for t in submodel.transitions}
        for regression in regressions:
            if "cox" not in regression.choice.families:
                tests |= regression.test_proportionality(effects[regression.ends])
        return replace(submodel, proportionality=tests)

    def submodels(self, states: Ints, *, tested: bool = False) -> list[Submodel]:
        """Fit the transitions out of these states. With `tested`, each has the test of
        proportional hazards."""
        pairs = [(j, k) for j in states.tolist() for k in self._destinations(j)]
        self.options.check_common(pairs)
        return [self._submodel(group, tested=tested) for group in self._linked(pairs)]

    def model(self, submodels: Sequence[Submodel], starts: Mapping[str, float]) -> Model:
        """The model of these submodels. `starts` is the number of individuals who start in each state."""
        paths, influence = self.paths, None
        if self.clusters is not None and is_complex(paths) and len(starts) > 1:
            influence = influence_on_starts(
                self.clusters, paths.initial, start_weights(paths) > 0, weights(paths)
            )
        formulas = {
            choice.effects for choice in (self.options.of(OTHERS), *map(self.options.of, self.options.named))
        }
        model = model_of(
            submodels,
            starts,
            self.design.categories,
            float(follow_up(paths).max()),
            self.design.definitions(sorted(formulas)),
            influence,
        )
        in_order = sorted(
            model.transitions, key=lambda t: (paths.states.index(t.source), paths.states.index(t.dest))
        )
        return changed(model, transitions=tuple(in_order))

    def notes(self, model: Model) -> list[str]:
        """Notes on what the fit left out or approximated."""
        paths, notes = self.paths, [*self.design.notes, *self._in_service_notes(model)]
        instant, left_out = 0.0, np.zeros(len(paths), dtype=bool)
        at_once, late = np.flatnonzero(paths.duration == 0), unknown_age(paths)
        for transition in one_for_each_pair(model):
            j, k = paths.states.index(transition.source), paths.states.index(transition.dest)
            if self._clock(self.options.of((j, k))) == "reset":
                left_out |= late & (paths.initial == j)
                if family_name(transition.sojourn) != "cox":
                    own = at_once[(paths.source[at_once] == j) & (paths.dest[at_once] == k)]
                    instant += weights(paths)[paths.individual[own]].sum()
        if left_out.any():
            notes.append(
                f"left out the first sojourns of {weights(paths) @ left_out:,.0f} late entrants"
                f"{'' if paths.resumes is None else ' or periods after a gap'}, whose beginnings are unknown"
            )
        if instant:
            notes.append(
                agreeing(instant, "{} [sojourn|sojourns] of length 0 [is|are] fitted as shorter than ")
                + f"{self.resolution:g}"
            )
        return notes

    def clock_rows(self, model: Model) -> Iterator[dict[str, Any]]:
        """Yield a row for each transition with its AIC on each clock, from the same sojourns.

        Partial likelihoods on two clocks cannot be compared, so a spline or a Weibull stands in for Cox.
        There are no rows with weights, which leave no AIC, or with a frailty, which ties the transitions.
        """
        is_comparable = not self.options.prob and self.groups is None and self.paths.weights is None
        for transition in one_for_each_pair(model) if is_comparable else ():
            j = self.paths.states.index(transition.source)
            k = self.paths.states.index(transition.dest)
            name = family_name(transition.sojourn)
            if not clocks_differ(self.paths, j) or name == "exponential":
                continue
            choice = self.options.of((j, k))
            own = choice.families[0] if len(choice.families) == 1 else name
            for family in ("spline", "weibull") if name == "cox" else [own]:
                with suppress(SmpsimError):
                    reset, forward = (
                        self._alone(
                            self.regression(
                                j, k, replace(choice, families=[family], clock=clock), known_age=True
                            )
                        ).aic
                        for clock in ("reset", "forward")
                    )
                    favoured = (
                        "neither" if abs(reset - forward) < 2 else "reset" if reset < forward else "forward"
                    )
                    yield {
                        "transition": label(transition),
                        "dist": name_of(family),
                        "reset": reset,
                        "forward": forward,
                        "favoured": favoured,
                    }
                    break


def one_for_each_pair(model: Model) -> list[Transition]:
    """A transition for each source and destination, which stands for all its strata."""
    return list({(t.source, t.dest): changed(t, stratum=None) for t in model.transitions}.values())


@contextmanager
def _named(regressions: Sequence[Regression]) -> Iterator[None]:
    """Put the transitions, and their number of events, before the reason why they cannot be fitted."""
    try:
        yield
    except NotComputable as why:
        by_source = groupby((regression.ends for regression in regressions), key=lambda ends: ends[0])
        names = " with ".join(f"{j} -> {', '.join(k for _, k in own)}" for j, own in by_source)
        events = counted(int(sum(regression.events for regression in regressions)), "event")
        raise NotComputable(f"{names} has {events}, and {why}") from None


def _refuse_changes(table: RiskTable, choice: Choice) -> None:
    """Refuse accelerated time if a covariate changes while the transition's clock runs."""
    again = np.diff(table.individual) == 0
    if (again & ((table.entered[1:] > 0) | (choice.clock == "forward"))).any():
        raise SmpsimError(
            "accelerated time cannot take a covariate that changes while its clock runs. Leave out "
            "accelerated=True, for proportional hazards."
        )
