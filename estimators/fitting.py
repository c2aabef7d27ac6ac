"""From paths to a model, by maximum likelihood."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.base import Question
from estimators.likelihood import Block, Maximum, parameter_names
from estimators.result import NotComputable
from smpsim.arrays import Floats
from smpsim.distributions import BY_NAME
from smpsim.errors import SmpsimError, unknown
from smpsim.files.model_file import write_model
from smpsim.model import Model, Transition
from smpsim.paths import Paths
from smpsim.states import CENSORED, state_name

FAMILIES = {name: family for name, family in BY_NAME.items() if hasattr(family, "from_coordinates")}


@dataclass(frozen=True)
class Part:
    """The fitted transitions of one block."""

    source: str
    dests: Sequence[str]
    maximum: Maximum

    def transitions(self, z: Floats | None = None) -> list[Transition]:
        laws, probs = self.maximum.block.unpack(self.maximum.z if z is None else z)
        return [
            Transition(self.source, dest, law, prob=prob if len(laws) > 1 else None)
            for dest, law, prob in zip(self.dests, laws, probs, strict=True)
        ]

    def rows(self) -> list[dict[str, Any]]:
        maximum, names = self.maximum, {family: name for name, family in FAMILIES.items()}

        def values(z: Floats) -> Floats:
            laws, probs = maximum.block.unpack(z)
            own = [[getattr(law, name) for name in parameter_names(type(law))] for law in laws]
            return np.concatenate(
                [[*row, prob] if len(laws) > 1 else row for row, prob in zip(own, probs, strict=True)]
            )

        numbers = zip(values(maximum.z), maximum.standard_error(values, 1e-4), strict=True)
        return [
            {"from": self.source, "to": dest, "dist": names.get(family, family.__name__), "parameter": name}
            | dict(zip(("estimate", "se"), next(numbers), strict=True))
            | {"events": len(events), "loglik": maximum.log_likelihood, "aic": maximum.aic}
            for dest, family, events in zip(
                self.dests, maximum.block.families, maximum.block.events, strict=True
            )
            for name in parameter_names(family) + ["prob"] * (len(self.dests) > 1)
        ]


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted `model`, with its parameters' standard errors in `to_frame()`."""

    model: Model
    aic: float
    notes: tuple[str, ...]
    _parts: tuple[Part, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter: from, to, dist, parameter, estimate, se, events, loglik, aic.

        loglik and aic are those of the transition in a race, and of its whole state with `prob`.
        """
        return pd.DataFrame([row for part in self._parts for row in part.rows()])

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


def _best(block: Block, choices: Sequence[Sequence[Any]]) -> Maximum:
    """The families with the least AIC, chosen for one transition at a time."""
    best = None
    for index, families in enumerate(choices):
        for family in families[1:] if index else families:
            current = list((best.block if best else block).families)
            with suppress(NotComputable):
                found = replace(block, families=[*current[:index], family, *current[index + 1 :]]).maximise()
                best = found if best is None or found.aic < best.aic else best
    if best is None:
        raise NotComputable("its likelihood has no maximum")
    return best


def fit_states(paths: Paths, states: Sequence[int], dist: Any, prob: bool) -> list[Part]:
    by_pair = (
        {(state_name(j), state_name(k)): d for (j, k), d in dist.items()}
        if isinstance(dist, Mapping)
        else None
    )
    resolution = paths.duration[paths.duration > 0].min(initial=np.inf) / 2
    parts = []
    for state in states:
        source, here = paths.states[state], paths.source == state
        lengths, dest = paths.duration[here], paths.dest[here]
        dests = np.unique(dest[dest != CENSORED]).tolist()
        if not dests or not lengths.any():
            why = "no time was spent in" if dests else "nobody was seen to leave"
            raise NotComputable(
                f"{why} {source!r}, so its transitions cannot be fitted; more data are needed"
            )
        for group in [dests] if prob else [[k] for k in dests]:
            names = [paths.states[k] for k in group]
            choices = [
                candidates(dist if by_pair is None else by_pair.get((source, name), "auto")) for name in names
            ]
            others = lengths[~np.isin(dest, group) & (lengths > 0)]
            block = Block([c[0] for c in choices], [lengths[dest == k] for k in group], others, resolution)
            try:
                parts.append(Part(source, names, _best(block, choices)))
            except NotComputable as why:
                raise NotComputable(
                    f"{source} -> {', '.join(names)} has {np.isin(dest, group).sum()} events, and {why}; "
                    "try the distribution 'auto' or 'exponential'"
                ) from None
    return parts


def fit_notes(parts: Sequence[Part]) -> tuple[str, ...]:
    blocks = [part.maximum.block for part in parts]
    instant = sum(np.count_nonzero(events == 0) for block in blocks for events in block.events)
    return (
        (f"{instant} sojourns of length 0 are fitted as shorter than {blocks[0].resolution:g}",)
        if instant
        else ()
    )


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
    question = Question.of(paths, getattr(paths, "states", None), None)
    parts = fit_states(paths, np.unique(paths.source).tolist(), dist, prob)
    for pair in dist if isinstance(dist, Mapping) else ():
        seen = [f"{part.source} -> {dest}" for part in parts for dest in part.dests]
        if (name := " -> ".join(map(state_name, pair))) not in seen:
            raise unknown("transition", name, seen)
    start = {
        state: share for state, share in zip(paths.states, question.initial().tolist(), strict=True) if share
    }
    model = Model([way for part in parts for way in part.transitions()], start)
    return Fit(model, sum(part.maximum.aic for part in parts), fit_notes(parts), tuple(parts))
