"""Fitting to exactly observed paths: a likelihood for each transition of a race, or for each `prob` state."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.core.inputs import in_service, owners
from estimators.core.risk_table import RiskTable, late_entrants, unknown_age
from estimators.core.sample import weights
from estimators.likelihood.sandwich import Clusters
from estimators.parametric.clocks import clocked_table, clocks_differ
from estimators.parametric.design import Design
from estimators.parametric.destination_first import fit_destination_first
from estimators.parametric.options import Choice, Options, name_of
from estimators.parametric.regression import Regression
from estimators.parametric.submodel import Submodel
from smpsim.distributions.parameters import family_name
from smpsim.errors import NotComputable, SmpsimError, agreeing, counted
from smpsim.model.model import Model
from smpsim.model.transition import label
from smpsim.numerics.arrays import Ints
from smpsim.paths.paths import Paths
from smpsim.paths.summaries import transition_counts


class ExactTimes:
    """Paths and the options of a fit, from which each transition's regression is built."""

    def __init__(self, paths: Paths, options: Options, reference: Mapping[str, object] | None = None) -> None:
        self.paths, self.options, self.design = paths, options, Design(paths, options.columns, reference)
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

    def regression(
        self, j: int, k: int, choice: Choice | None = None, *, known_age: bool = False
    ) -> Regression:
        """The regression for the transition j -> k, on the rows that have all its covariates."""
        choice, paths = choice or self.options.of((j, k)), self.paths
        table = self._table(j, choice.clock, known_age)
        if table.under_way is not None:
            table = self._with_unknown_ages(table, j, choice)
        if not (known := self.design.known(choice.effects)).all():
            table = table.take(known[table.covariate_row])
        if (
            choice.accelerated
            and self.design.changing
            and any(self.design.columns[name].name not in paths.covariates for name in choice.effects)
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
            Clusters(owners(paths), weights(paths)) if self.options.robust else None,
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
        for transition in model.transitions if running.any() else ():
            j, k = paths.states.index(transition.source), paths.states.index(transition.dest)
            taken = self._first_sojourns(j, self.options.of((j, k)))
            sojourns = counted(count := int(running @ (paths.initial == j)), "first sojourn")
            if count and taken == "partial":
                yield f"{label(transition)} takes {sojourns} as partial, with the equilibrium density"
            elif count and taken == "left out":
                yield f"{label(transition)} left out {sojourns}, whose beginnings are unknown"

    def _parts_of(self, j: int, *, tested: bool) -> Iterator[Submodel]:
        """Yield the fitted submodels of the transitions out of the state j."""
        states, dests = self.paths.states, np.flatnonzero(self.counts[j]).tolist()
        clocks = {k: self.options.of((j, k)).clock for k in dests}
        dests = [k for k in dests if (self._table(j, clocks[k]).dest == k).any()]
        if not dests or not self._table(j, clocks[dests[0]]).exit.any():
            why = "no time was spent in" if dests else "nobody was seen to leave"
            raise NotComputable(
                f"{why} {states[j]!r}, so its transitions cannot be fitted; more data are needed"
            )
        for group in [dests] if self.options.prob else [[k] for k in dests]:
            regression = self.regression(j, group[0])
            table = regression.table
            try:
                if len(group) > 1:
                    choices = [self.options.of((j, k)).families for k in group]
                    yield fit_destination_first(
                        states[j], {k: states[k] for k in group}, choices, table, self.resolution
                    )
                elif not regression.events:
                    raise NotComputable(
                        "each lacks a covariate or ends a sojourn of unknown age; leave out that effect, or "
                        'use dist="exponential"'
                        if in_service(self.paths).any()
                        else "every individual with an event lacks a covariate; leave that effect out"
                    )
                else:
                    yield (
                        regression.with_proportionality_test(regression.best())
                        if tested
                        else regression.best()
                    )
            except NotComputable as why:
                events = table.weight @ np.isin(table.dest, group)
                raise NotComputable(
                    f"{states[j]} -> {', '.join(states[k] for k in group)} has "
                    f"{counted(int(events), 'event')}, and {why}"
                ) from None

    def submodels(self, states: Ints, *, tested: bool = False) -> list[Submodel]:
        """Fit the transitions out of these states. With `tested`, each has the test of
        proportional hazards."""
        return [submodel for j in states.tolist() for submodel in self._parts_of(j, tested=tested)]

    def notes(self, model: Model) -> list[str]:
        """Notes on what the fit left out or approximated."""
        paths, notes = self.paths, [*self.design.notes, *self._in_service_notes(model)]
        instant, left_out = 0.0, np.zeros(len(paths), dtype=bool)
        at_once, late = np.flatnonzero(paths.duration == 0), unknown_age(paths)
        for transition in model.transitions:
            j, k = paths.states.index(transition.source), paths.states.index(transition.dest)
            if transition.clock == "reset":
                left_out |= late & (paths.initial == j)
                if family_name(transition.sojourn) != "cox":
                    own = at_once[(paths.source[at_once] == j) & (paths.dest[at_once] == k)]
                    instant += weights(paths)[paths.individual[own]].sum()
        if left_out.any():
            notes.append(
                f"left out the first sojourns of {weights(paths) @ left_out:,.0f} late entrants, whose "
                "beginnings are unknown"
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
        """
        for transition in () if self.options.prob else model.transitions:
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
                        self.regression(j, k, replace(choice, families=[family], clock=clock), known_age=True)
                        .best()
                        .aic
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


def _refuse_changes(table: RiskTable, choice: Choice) -> None:
    """Refuse accelerated time if a covariate changes while the transition's clock runs."""
    again = np.diff(table.individual) == 0
    if (again & ((table.entered[1:] > 0) | (choice.clock == "forward"))).any():
        raise SmpsimError(
            "accelerated time cannot take a covariate that changes while its clock runs. Leave out "
            "accelerated=True, for proportional hazards."
        )
