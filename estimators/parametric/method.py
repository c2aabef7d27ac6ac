"""Any quantity, as the exact answer of a fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.estimator import Estimator
from estimators.parametric.delta import STEP, DeltaSolver, mix_directions
from estimators.parametric.fitting import TransitionFit, by_transition, candidates, fit_notes, fit_states
from estimators.sample import Sample, exit_counts, say, start_weights
from smpsim.errors import NotComputable
from smpsim.exact.solver import ExactSolver
from smpsim.model import Model, with_states
from smpsim.numerics.arrays import Floats, Seed
from smpsim.numerics.graphs import reachable
from smpsim.quantities import Solver
from smpsim.sojourns import follow_up


@dataclass(frozen=True, kw_only=True)
class Parametric(Estimator):
    """The exact answer of a fitted model, with a delta-method interval. It is as right as its distributions.

    Parameters
    ----------
    dist : str, class or mapping, default "weibull"
        As for `fit`.
    prob : bool, default False
        As for `fit`.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> Parametric(dist="exponential").estimate(paths, [12]).estimate.round(4)  # 2 events in 24 units
    array([0.3679])
    """

    name = "parametric"
    takes_any_sample = True
    dist: Any = "weibull"
    prob: bool = False

    def __post_init__(self) -> None:
        for dist in self.dist.values() if isinstance(self.dist, Mapping) else [self.dist]:
            candidates(dist)

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        paths, target, initial, counts = sample.paths, sample.target, sample.initial, exit_counts(sample)
        for j, k in by_transition(self.dist, paths) if isinstance(self.dist, Mapping) else ():
            if not counts[j, k]:
                say(sample, f"dist names {paths.states[j]} -> {paths.states[k]}, which was never seen")
        visited = reachable((counts[:, :-1] > 0) & ~target[:, None], initial > 0)
        if target.any() and not (visited & target).any():
            raise NotComputable("no route to the target was seen, so none can be fitted")
        fits = fit_states(
            sample, np.flatnonzero(visited & ~target & counts.any(axis=1)), self.dist, self.prob
        )
        if not fits:
            raise NotComputable("the start is in the target or is absorbing, so there is nothing to fit")
        for note in fit_notes(fits):
            say(sample, note)

        def solver(start: Floats, moved: TransitionFit | None = None, z: Floats | None = None) -> ExactSolver:
            model = Model(
                [transition for one in fits for transition in one.transitions(z if one is moved else None)]
            )
            return ExactSolver(with_states(model, paths.states), start, target, since=sample.since, tol=1e-5)

        moved = [
            (
                solver(initial, one, one.maximum.z + STEP * axis),
                solver(initial, one, one.maximum.z - STEP * axis),
            )
            for one in fits
            for axis in one.maximum.root.T
        ]
        if initial.max() < 1:
            moved += [
                (solver(initial + STEP * axis), solver(initial - STEP * axis))
                for axis in mix_directions(initial, start_weights(paths).sum())
            ]
        return DeltaSolver(solver(initial), moved, follow_up(paths).max(), levels)
