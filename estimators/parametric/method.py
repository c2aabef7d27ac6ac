"""Any quantity, as the exact answer of a fitted model."""

from dataclasses import dataclass

import numpy as np

from estimators.core.estimator import Estimator
from estimators.core.inputs import in_service
from estimators.core.landmarks import checked_landmark
from estimators.core.sample import Sample, exit_counts, sample_of, start_counts
from estimators.parametric.exact_times import ExactTimes
from estimators.parametric.options import (
    ONLY_FOR_VISITS,
    Allowed,
    FamilyName,
    Options,
    PerTransition,
    check_without_data,
)
from estimators.parametric.prediction.answering import fitted_intervals
from estimators.parametric.small_sample import SmallSample, use_likelihood_ratio_limits
from estimators.parametric.submodel import sandwich_doubts
from estimators.parametric.visits.visit_times import VisitTimes
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.model import Model, with_states
from smpsim.model.states import State, Target, state_code, target_mask
from smpsim.numerics.arrays import Floats, Seed
from smpsim.numerics.graphs import reachable
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits
from smpsim.quantities import Intervals, Quantity
from smpsim.quantities.intervals import add_note
from smpsim.simulation.sampling import Question


@dataclass(frozen=True, kw_only=True)
class Parametric(Estimator):
    """Fits a parametric model, and gives its exact answer with a delta-method interval.

    Where D is one sojourn and there are at most 100 events, its survival, quantiles, hazard and mean have
    likelihood-ratio limits.

    Parameters
    ----------
    dist : str, class or mapping, default "weibull"
        As for `fit`.
    prob, clock, knots, allow
        As for `fit`.
    landmark, elapsed : optional
        As for `predict`: with ``since=T``, answer for an individual who is in this state at T, and has been
        there for so long.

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
    honours = frozenset({"visits", "in_service", "clusters", "weights"})
    dist: PerTransition[FamilyName] = "weibull"
    prob: bool = False
    clock: PerTransition[str] = "reset"
    knots: int = 2
    allow: Allowed = None
    landmark: State | None = None
    elapsed: float | None = None

    def __post_init__(self) -> None:
        check_without_data(vars(self))

    def _intervals(
        self,
        paths: Paths | Visits,
        quantity: Quantity,
        levels: Floats,
        target: Target,
        start: State | None,
        since: float | None,
        seed: Seed,
    ) -> Intervals:
        lifetime = None
        if isinstance(paths, Visits):
            data = VisitTimes(paths, self._options(paths), self.allow)
            submodel = data.submodel()
            model = with_states(data.model(submodel), paths.states)
            notes = data.doubts + sandwich_doubts(data.clusters, [submodel], paths)
            mask = (
                target_mask(model.states, model.absorbing, target, needed=quantity.needs_target)
                & quantity.needs_target
            )
        elif self.allow is not None:
            raise SmpsimError(ONLY_FOR_VISITS)
        else:
            sample = sample_of(paths, target, start, since, needs_target=quantity.needs_target)
            (model, notes, lifetime), mask = self._from_paths(sample), sample.target
        first = None if start is None else state_code(model.states, start, "start state")
        given = checked_landmark(
            model.states,
            paths.absorbing,
            mask,
            self.landmark,
            since,
            self.elapsed,
            has_start=start is not None,
        )
        question = Question(mask, first, since, None if given is None else given.state, self.elapsed)
        intervals = fitted_intervals(model, quantity, question, levels, checks.generator(seed))
        if lifetime is not None and given is None:
            use_likelihood_ratio_limits(intervals, lifetime, quantity, since, levels)
        for note in notes:
            add_note(intervals, ~np.isnan(intervals.estimate), note)
        return intervals

    def _options(self, data: Paths | Visits) -> Options:
        return Options(data.states, dist=self.dist, prob=self.prob, clock=self.clock, knots=self.knots)

    def _from_paths(self, sample: Sample) -> tuple[Model, list[str], SmallSample | None]:
        """The fitted model, notes on it and, if D is one sojourn with few events, its likelihood.

        Only the states that matter to the question are fitted.
        """
        paths, target, counts = sample.paths, sample.target, exit_counts(sample, whole=self.clock == "reset")
        data = ExactTimes(paths, self._options(paths))
        visited = reachable((counts[:, :-1] > 0) & ~target[:, None], sample.initial > 0)
        if target.any() and not (visited & target).any():
            raise NotComputable("no route to the target was seen, so none can be fitted")
        submodels = data.submodels(np.flatnonzero(visited & ~target & counts.any(axis=1)))
        if not submodels:
            raise NotComputable("the start is in the target or is absorbing, so there is nothing to fit")
        starts = start_counts(sample) if sample.start is None else {paths.states[sample.start]: 1.0}
        model = data.model(submodels, starts)
        notes = data.notes(model) + [f"dist names {name}, which was never seen" for name in data.unseen]
        failures = [note for submodel in submodels for note in submodel.notes if "none, as" in note]
        notes += sandwich_doubts(data.clusters, submodels, paths)
        if sample.start is None and in_service(paths).any():
            notes.append("an answer at a time is for assets that have just entered their first states")
        first, *others = model.transitions
        is_lifetime = not others and list(starts) == [first.source] and target[paths.states.index(first.dest)]
        lifetime = submodels[0].small_sample if is_lifetime else None
        return with_states(model, paths.states), notes + failures, lifetime
