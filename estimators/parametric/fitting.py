"""From paths to a model, by maximum likelihood."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.parametric.likelihood import TransitionLikelihood, parameter_names
from estimators.parametric.maximum import Maximum
from estimators.risk_table import sojourn_tables
from estimators.sample import Sample, exit_counts, sample_of
from smpsim.distributions import BY_NAME
from smpsim.errors import NotComputable, SmpsimError, unknown
from smpsim.files.settings.model_file import write_model
from smpsim.model import Model, Transition
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths import Paths
from smpsim.states import CENSORED, state_code

FAMILIES = {name: family for name, family in BY_NAME.items() if hasattr(family, "from_coordinates")}


def family_name(family: Any) -> str:
    return next((name for name, known in FAMILIES.items() if known is family), family.__name__)


@dataclass(frozen=True)
class TransitionFit:
    """The fitted transitions of one likelihood."""

    source: str
    dests: Sequence[str]
    likelihood: TransitionLikelihood
    maximum: Maximum
    failed: Sequence[str]

    def transitions(self, z: Floats | None = None) -> list[Transition]:
        distributions, probs = self.likelihood.unpack(self.maximum.z if z is None else z)
        return [
            Transition(self.source, dest, one, prob=prob if len(probs) > 1 else None)
            for dest, one, prob in zip(self.dests, distributions, probs, strict=True)
        ]

    def rows(self) -> list[dict[str, Any]]:
        maximum, likelihood = self.maximum, self.likelihood

        def values(z: Floats) -> Floats:
            distributions, probs = likelihood.unpack(z)
            own = [[getattr(one, name) for name in parameter_names(type(one))] for one in distributions]
            return np.concatenate(
                [[*row, prob] if len(probs) > 1 else row for row, prob in zip(own, probs, strict=True)]
            )

        numbers = zip(values(maximum.z), maximum.standard_error(values, 1e-4), strict=True)
        return [
            {"from": self.source, "to": dest, "dist": family_name(family), "parameter": name}
            | dict(zip(("estimate", "se"), next(numbers), strict=True))
            | {"events": int(events.weight.sum()), "loglik": maximum.log_likelihood, "aic": maximum.aic}
            for dest, family, events in zip(self.dests, likelihood.families, likelihood.events, strict=True)
            for name in parameter_names(family) + ["prob"] * (len(self.dests) > 1)
        ]


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted `model`, with its parameters' standard errors in `to_frame()`."""

    model: Model
    aic: float
    notes: tuple[str, ...]
    _fits: tuple[TransitionFit, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter: from, to, dist, parameter, estimate, se, events, loglik, aic.

        loglik and aic are those of the transition in a race, and of its whole state with `prob`.
        """
        return pd.DataFrame([row for one in self._fits for row in one.rows()])

    def write(self, file: str | os.PathLike[str]) -> None:
        """Save the model as a TOML file."""
        write_model(self.model, file)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False))


def candidates(dist: Any) -> list[Any]:
    if dist == "auto":
        return list(FAMILIES.values())
    if isinstance(dist, type) and hasattr(dist, "from_coordinates") and hasattr(dist, "log_density"):
        return [dist]
    if not isinstance(dist, str):
        raise SmpsimError(
            f"dist must be a name, or a class with log_density and from_coordinates, not {dist!r}."
        )
    if dist not in FAMILIES:
        raise unknown("distribution to fit", dist, [*FAMILIES, "auto"])
    return [FAMILIES[dist]]


def _best(
    likelihood: TransitionLikelihood, choices: Sequence[Sequence[Any]]
) -> tuple[TransitionLikelihood, Maximum, list[str]]:
    """The families with the least AIC, chosen a transition at a time, and those that failed."""
    best, failed = None, []
    for index, families in enumerate(choices):
        for family in families[1:] if index else families:
            current = list((best[0] if best else likelihood).families)
            current[index] = family
            try:
                peak = replace(likelihood, families=current).maximised()
            except NotComputable:
                failed.append(family_name(family))
            else:
                best = peak if best is None or peak[1].aic < best[1].aic else best
    if best is None:
        raise NotComputable("its likelihood has no maximum")
    return *best, failed


def by_transition(option: Mapping[Any, Any], paths: Paths) -> dict[tuple[int, int], Any]:
    """An option that is given for some transitions, by their states' codes. A wrong name is refused."""
    coded = {}
    for pair, value in option.items():
        ends = pair.split(":") if isinstance(pair, str) else pair
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise SmpsimError(f"a transition is a pair (from, to), or 'from:to', not {pair!r}.")
        j, k = (
            state_code(paths.states, end, f"state in the transition {ends[0]} -> {ends[1]}:") for end in ends
        )
        if paths.states[j] in paths.absorbing:
            raise SmpsimError(
                f"unknown transition {ends[0]} -> {ends[1]}: nobody leaves {ends[0]!r}. Correct it."
            )
        coded[j, k] = value
    return coded


def fit_states(sample: Sample, states: Ints, dist: Any, prob: bool) -> list[TransitionFit]:
    paths, fits = sample.paths, []
    by_pair = by_transition(dist, paths) if isinstance(dist, Mapping) else None
    resolution = paths.duration[paths.duration > 0].min(initial=np.inf) / 2
    for state, table in zip(states.tolist(), sojourn_tables(paths, states), strict=True):
        source, dests = paths.states[state], np.unique(table.dest[table.dest != CENSORED]).tolist()
        if not dests or not table.exit.any():
            why = "no time was spent in" if dests else "nobody was seen to leave"
            raise NotComputable(
                f"{why} {source!r}, so its transitions cannot be fitted; more data are needed"
            )
        for group in [dests] if prob else [[k] for k in dests]:
            names = [paths.states[k] for k in group]
            choices = [
                candidates(dist if by_pair is None else by_pair.get((state, k), "auto")) for k in group
            ]
            likelihood = TransitionLikelihood([one[0] for one in choices], group, table, resolution)
            try:
                fits.append(TransitionFit(source, names, *_best(likelihood, choices)))
            except NotComputable as why:
                raise NotComputable(
                    f"{source} -> {', '.join(names)} has {table.weight @ np.isin(table.dest, group):.0f} "
                    f"events, and {why}; try the distribution 'auto' or 'exponential'"
                ) from None
    return fits


def fit_notes(fits: Sequence[TransitionFit]) -> list[str]:
    instant = sum(events.weight @ (events.exit == 0) for one in fits for events in one.likelihood.events)
    notes = (
        [f"{instant:.0f} sojourns of length 0 are fitted as shorter than {fits[0].likelihood.resolution:g}"]
        if instant
        else []
    )
    return notes + [
        f"for {one.source} -> {', '.join(one.dests)}, auto found no maximum with {', '.join(one.failed)}"
        for one in fits
        if one.failed
    ]


def fit(paths: Paths, *, dist: Any = "weibull", prob: bool = False) -> Fit:
    """Fit a distribution to each transition seen in `paths`, allowing for censoring.

    dist: a name, "auto" to choose by AIC, a class with `log_density` and `from_coordinates`, or a
        mapping from (from, to) to one of those, in which a transition left out is "auto".
    prob: choose the destination first and then the sojourn, instead of a race.

    >>> from smpsim import Exponential, simulate
    >>> paths = simulate(Model([Transition("up", "down", Exponential(rate=2))]), 20_000, seed=1)
    >>> round(fit(paths, dist="exponential").model.transitions[0].sojourn.rate, 1)
    2.0
    """
    sample = sample_of(paths, None, None, needs_target=False)
    counts = exit_counts(sample)
    fits = fit_states(sample, np.unique(paths.source), dist, prob)
    for j, k in by_transition(dist, paths) if isinstance(dist, Mapping) else ():
        if not counts[j, k]:
            seen = [f"{one.source} -> {dest}" for one in fits for dest in one.dests]
            raise unknown("transition", f"{paths.states[j]} -> {paths.states[k]}", seen)
    start = {
        state: share for state, share in zip(paths.states, sample.initial.tolist(), strict=True) if share
    }
    model = Model([transition for one in fits for transition in one.transitions()], start)
    return Fit(model, sum(one.maximum.aic for one in fits), (*sample.notes, *fit_notes(fits)), tuple(fits))
