"""P(D > t) of a fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from estimators.base import Estimator, Question
from estimators.fitting import Part, candidates, fit_notes, fit_states
from estimators.limits import normal_quantile, on_log_log_scale
from estimators.result import Intervals, NotComputable
from smpsim import exact
from smpsim.arrays import Floats, Seed
from smpsim.model import Model
from smpsim.states import reachable


@dataclass(frozen=True, kw_only=True)
class Parametric(Estimator):
    """The exact answer of the model that `fit` gives with these options, with a delta-method interval
    on the log-log scale. It is as right as the distributions are."""

    name = "parametric"
    dist: Any = "weibull"
    prob: bool = False

    def __post_init__(self) -> None:
        for dist in self.dist.values() if isinstance(self.dist, Mapping) else [self.dist]:
            candidates(dist)

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        paths, target, initial = question.paths, question.target, question.initial()
        counts = question.transition_counts()
        visited = reachable((counts[:, :-1] > 0) & ~target[:, None], initial > 0)
        if not (visited & target).any():
            raise NotComputable("no route to the target was seen, so none can be fitted")
        parts = fit_states(
            paths, np.flatnonzero(visited & ~target & counts.any(axis=1)).tolist(), self.dist, self.prob
        )
        goal = [paths.states[state] for state in np.flatnonzero(visited & target)]

        def by_start(moved: Part | None = None, z: Floats | None = None) -> Floats:
            values = np.tile(~target, (len(times), 1)).astype(float)
            for state in np.flatnonzero((initial > 0) & ~target) if parts else ():
                model = Model(
                    [way for part in parts for way in part.transitions(z if part is moved else None)]
                )
                values[:, state] = exact.survival(
                    model, times, target=goal, start=paths.states[state], tol=1e-5
                )
            return values

        def survival(moved: Part, z: Floats) -> Floats:
            return np.asarray(by_start(moved, z) @ initial)

        fitted = by_start()
        estimate, variance = np.minimum(fitted @ initial, 1), question.mix_variance(fitted)
        for part in parts:
            variance += part.maximum.standard_error(partial(survival, part), 0.05) ** 2
        se = np.sqrt(variance)
        lower, upper = on_log_log_scale(estimate, se, normal_quantile(levels))
        sure = (se == 0) & (times == 0)
        lower[sure] = upper[sure] = estimate[sure, None]
        found = Intervals(estimate, lower, upper, se, ["; ".join(fit_notes(parts))] * len(times))
        found.note(
            times > (paths.stop[paths.offsets[1:] - 1] - paths.origin).max(), "t is past all follow-up"
        )
        edge = (np.minimum(estimate, 1 - estimate) < 1e-9) & ~sure
        found.withhold(edge, "the fitted P(D > t) is within 1e-9 of 0 or 1, too near for an interval")
        return found
