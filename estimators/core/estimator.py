"""The interface that every estimator implements, whether built in or a user's."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.bounds import two_sided_levels, with_bound
from estimators.core.estimate import Estimate, as_estimate
from estimators.core.far import FarSolver
from estimators.core.inputs import ANY_SAMPLE, as_data, check_honoured, features_of
from estimators.core.sample import Sample, sample_of
from smpsim.errors import NotComputable
from smpsim.model.states import State, Target, target_names
from smpsim.numerics.arrays import Bools, Floats, Seed
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.paths.summaries import transition_counts
from smpsim.paths.visits import Visits
from smpsim.quantities import Intervals, Quantity, Solver
from smpsim.quantities.base import check_since, row_count
from smpsim.quantities.intervals import add_note, not_computed
from smpsim.quantities.survival import as_quantity


class Estimator:
    """A method that turns paths into estimates with intervals.

    A subclass sets `name`, and defines `survival_intervals` or, to answer other quantities too, `solver`.
    Its options go to its constructor, and it keeps no state between calls. Where it cannot be computed
    it raises `NotComputable`.

    `honours` names the features of the data that the method allows for: any of "since", "counts",
    "delayed_entry", "clusters", "weights" and "in_service". Data with any other feature get a refusal in
    place of numbers. ``takes_any_sample = True`` is short for the first three.

    Examples
    --------
    >>> class Hoeffding(Estimator):
    ...     name = "hoeffding"
    ...     def survival_intervals(self, sample, times, levels, seed):
    ...         passages = sample.paths.first_passage()
    ...         if passages.censored.any():
    ...             raise NotComputable("it needs whole paths")
    ...         share = (passages.time > times[:, None]).mean(axis=1)
    ...         half = np.sqrt(np.log(2 / (1 - levels)) / 2 / len(sample.paths))
    ...         return Intervals(share, share[:, None] - half, share[:, None] + half, share * np.nan)
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> paths = simulate(Model([Transition("up", "down", Fixed(value=3))]), 10, censor=2)
    >>> Hoeffding().estimate(paths, [1]).note
    ['it needs whole paths']
    """

    name: ClassVar[str] = "custom"
    several_levels: ClassVar[bool] = True  # tells a study that one call serves all its levels
    in_steps: ClassVar[bool] = False  # whether its chances move only at the times of events
    takes_any_sample: ClassVar[bool] = False  # whether it heeds `Sample.since`, counts and delayed entry
    honours: ClassVar[frozenset[str]] = frozenset()

    def estimate(
        self,
        paths: object,
        times: Quantity | ArrayLike,
        *,
        level: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
        seed: Seed = None,
        since: float | None = None,
        bound: str = "both",
    ) -> Estimate:
        """Estimate a quantity, by default P(D > t), where D is the time to reach the target.

        Parameters
        ----------
        paths : Paths, DataFrame or path
            The data. A table or a file is read by `read_paths`.
        times : Quantity or array_like
            What is asked. A list of times is short for `Survival`.
        level : float or array_like, default 0.95
            The confidence levels.
        target : str or list of str, optional
            The states to reach; by default the absorbing ones.
        start : str, optional
            Answer for an individual that has just entered this state, not for the sample's own mix.
        seed : int or Generator, optional
            It matters only to methods that resample.
        since : float, optional
            Condition on the target not having been reached by this time.
        bound : {"both", "lower", "upper"}
            An interval, or a one-sided limit. The other limit is then the end of the quantity's range.

        Returns
        -------
        Estimate
            Where the method cannot be computed, its numbers are NaN and `note` says why.
        """
        quantity, levels = as_quantity(times), two_sided_levels(level, bound)
        since, data = check_since(quantity, since), as_data(paths)
        if not quantity.needs_target:
            quantity = quantity.for_states(data.states, seen_edges(data))
        context = {"target": target_names(data.absorbing, target), "start": start, "steps": self.in_steps}
        context |= {"states": data.states, "time": data._time_words}
        try:
            check_method(self, features_of(data, since))
            intervals = self._intervals(data, quantity, levels, target, start, since, seed)
        except NotComputable as why:
            intervals = not_computed(row_count(quantity), len(levels), str(why))
        return with_bound(as_estimate(self.name, intervals, levels, quantity, **context), bound)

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
        sample = sample_of(paths, target, start, since, needs_target=quantity.needs_target)
        solver = self.solver(sample, levels, seed)
        if np.inf in getattr(quantity, "times", ()):
            solver = FarSolver(solver, max(float(follow_up(sample.paths).max()), since or 0))
        intervals = quantity.evaluate(solver, paths.states)
        for note in sample.notes:
            add_note(intervals, ~np.isnan(intervals.estimate), note)
        return intervals

    def solver(self, sample: Sample, levels: Floats, seed: Seed) -> Solver:
        """Build the solver that answers quantities for one sample. By default it has only
        `survival_intervals`.

        Parameters
        ----------
        sample : Sample
            The data and the question.
        levels : ndarray
            The confidence levels.
        seed : int, Generator or None
            For a method that resamples.

        Returns
        -------
        Solver
        """
        return _SurvivalAlone(self, sample, levels, seed)

    def survival_intervals(self, sample: Sample, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        """P(D > t), for a method that estimates nothing else. Users call `estimate`.

        Parameters
        ----------
        sample : Sample
            The data and the question.
        times : ndarray
            The values of t.
        levels : ndarray
            The confidence levels.
        seed : int, Generator or None
            For a method that resamples.

        Returns
        -------
        Intervals
        """
        raise NotImplementedError(f"{type(self).__name__} must define survival_intervals or solver.")


class _SurvivalAlone(Solver):
    """The solver of an estimator that defines only `survival_intervals`."""

    def __init__(self, estimator: Estimator, sample: Sample, levels: Floats, seed: Seed) -> None:
        self.estimator, self.sample, self.levels, self.seed = estimator, sample, levels, seed

    def survival(self, times: Floats) -> Intervals:
        return self.estimator.survival_intervals(self.sample, times, self.levels, self.seed)


def check_method(method: Estimator, features: Collection[str]) -> None:
    """Raise `NotComputable` unless the method declares each of these features."""
    check_honoured(method.name, method.honours.union(ANY_SAMPLE if method.takes_any_sample else ()), features)


def seen_edges(data: Paths | Visits) -> Bools:
    """A matrix of states by states, true where a transition (or a change between visits) was observed."""
    size = len(data.states)
    if isinstance(data, Visits):
        return np.asarray((data.pairs().to_numpy()[:size, :size] > 0) & ~np.eye(size, dtype=bool))
    return np.asarray(transition_counts(data)[:, :-1] > 0)
