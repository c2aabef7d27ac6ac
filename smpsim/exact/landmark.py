"""Exact answers for an individual who is in a given state at a given time.

The rest of its current sojourn becomes a new first state, whose distributions are conditional on the time
already spent. Forward clocks are moved on to the landmark. The new model is then solved from time 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smpsim.distributions.base import Distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.derived import Remaining
from smpsim.distributions.phase_type import Exponential
from smpsim.errors import NotComputable, warn
from smpsim.exact.obstacles import constant_payoff, on_one_clock
from smpsim.exact.solver import ExactSolver
from smpsim.model.model import Model, changed
from smpsim.model.plain import NEVER
from smpsim.model.states import State, state_name
from smpsim.model.transition import Transition, probability
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.quantities.intervals import Intervals, exactly
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.solver import Solver

_FIRST = "(the sojourn under way)"


@dataclass(frozen=True)
class Landmark:
    """The individual is in `state` at `time`, and has been there for `elapsed`, if that is known."""

    state: int
    time: float
    elapsed: float | None = None


def _survived(distribution: Distribution, age: float) -> Distribution:
    if not age or isinstance(distribution, Exponential):
        return distribution
    if isinstance(distribution, CoxBaseline):
        later = distribution.times > ties.just_after(age)
        if not later.any():
            return NEVER
        return replace(
            distribution,
            times=distribution.times[later] - age,
            steps=distribution.steps[later],
            last=distribution.last - age,
        )
    return Remaining(distribution, age)


def known_elapsed(model: Model, landmark: Landmark) -> float | None:
    """The time in the state, or any value if it has no effect, or None if it must be averaged over."""
    name = model.states[landmark.state]
    exits = [transition for transition in model.transitions if transition.source == name]
    if landmark.elapsed is not None:
        return landmark.elapsed
    if all(transition.dest != name for transition in model.transitions):
        return landmark.time
    is_markov = all(
        t.prob is None and (t.clock == "forward" or isinstance(t.sojourn, Exponential)) for t in exits
    )
    return 0.0 if is_markov else None


def _lasting(transition: Transition, landmark: Landmark, elapsed: float) -> float:
    """The probability that the transition has not happened during the time that has elapsed."""
    end = landmark.time if transition.clock == "forward" else elapsed
    if not elapsed:
        return 1.0
    with np.errstate(all="ignore"):
        before, after = transition.sojourn.cumulative_hazard(np.array([end - elapsed, end]))
    return 0.0 if after == np.inf else float(np.exp((before if end > elapsed else 0) - after))


def from_landmark(model: Model, landmark: Landmark) -> tuple[float, Model]:
    """The probability of staying for the elapsed time, and the model from the landmark on."""
    name, elapsed = model.states[landmark.state], known_elapsed(model, landmark)
    assert elapsed is not None
    exits = [transition for transition in model.transitions if transition.source == name]
    lasting = [_lasting(transition, landmark, elapsed) for transition in exits]
    has_probs = bool(exits) and exits[0].prob is not None
    chance = float(np.dot(list(map(probability, exits)), lasting) if has_probs else np.prod(lasting))
    first = [
        changed(
            transition,
            source=_FIRST,
            sojourn=_survived(
                transition.sojourn, landmark.time if transition.clock == "forward" else elapsed
            ),
            prob=probability(transition) * own / chance if has_probs and chance else transition.prob,
        )
        for transition, own in zip(exits, lasting, strict=True)
    ]
    rest = [
        changed(t, sojourn=_survived(t.sojourn, landmark.time)) if t.clock == "forward" else t
        for t in model.transitions
    ]
    entered = {transition.dest for transition in model.transitions}
    kept = [transition for transition in rest if transition.source in entered]
    return chance, on_one_clock(
        changed(model, transitions=tuple(first + kept or rest), states=(*model.states, _FIRST))
    )


def with_first_state(payoff: Payoff, state: int) -> Payoff:
    """The payoff with one more state, the sojourn under way, which pays as `state` does."""
    each = np.append(np.arange(len(payoff.rate)), state)
    return Payoff(
        len(each),
        held=payoff.held[each],
        rate=payoff.rate[each],
        amount=payoff.amount[np.ix_(each, each)],
        stop=payoff.stop[np.ix_(each, each)],
        discount=payoff.discount,
    )


def warn_if_start_is_meant_as_landmark(start: State | None, since: float | None) -> None:
    """Users give a start with `since` when they mean the state at that time, and get another quantity."""
    if start is not None and since:
        name = state_name(start)
        warn(
            f"start= is the state at time 0, so this answer is for those who began in {name!r}, wherever "
            f"they "
            f"are at {since:g}. For an individual who is in that state at {since:g}, give landmark= in its "
            "place, to estimate or predict."
        )


class LandmarkSolver(Solver):
    """The answers of `whole` for those in a state at a time.

    Totals count, and are discounted, from that time.
    """

    knows_rewards = True

    def __init__(self, whole: ExactSolver, landmark: Landmark) -> None:
        self.landmark, size = landmark, len(whole.start)
        self._copied = np.append(np.arange(size), landmark.state)
        self._originals = [case.model for case in whole.until_arrival]
        shares, models = [], []
        for case in whole.until_arrival:
            chance, model = from_landmark(case.model, landmark)
            if landmark.elapsed is None:  # each row of covariates counts by its probability of being there
                chance = whole.with_cases([(1.0, case.model)]).chance_of(landmark.state, landmark.time)
            shares.append(case.share * chance)
            models.append(model)
        if not sum(shares) > 1e-300:
            raise NotComputable(
                f"in this model nobody is in {whole.model.states[landmark.state]!r} in that way at "
                f"{landmark.time:g}"
            )
        self._cases = [(share / sum(shares), model) for share, model in zip(shares, models, strict=True)]
        start, target = np.eye(size + 1)[size], whole.target[self._copied]
        self._inner = ExactSolver(models[0], start, target, tol=whole.tol).with_cases(
            [case for case in self._cases if case[0]]
        )

    def survival(self, times: Floats) -> Intervals:
        return self._inner.survival(times - self.landmark.time)

    def hazard(self, times: Floats) -> Intervals:
        return self._inner.hazard(times - self.landmark.time)

    def restricted_mean(self, times: Floats) -> Intervals:
        return exactly(self.landmark.time + self._inner.restricted_mean(times - self.landmark.time).estimate)

    def quantile(self, probs: Floats) -> Intervals:
        return exactly(self.landmark.time + self._inner.quantile(probs).estimate)

    def mean(self) -> Intervals:
        return exactly(self.landmark.time + self._inner.mean().estimate)

    def never(self) -> Intervals:
        return self._inner.never()

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        return exactly(
            sum(share * solver.in_the_end(own).estimate for share, solver, own in self._each_case(payoffs))
        )

    def _each_case(self, payoffs: Sequence[Payoff]) -> list[tuple[float, ExactSolver, list[Payoff]]]:
        return [
            (
                share,
                self._inner.with_cases([(1.0, model)]),
                [
                    with_first_state(constant_payoff(original, payoff), self.landmark.state)
                    for payoff in payoffs
                ],
            )
            for (share, model), original in zip(self._cases, self._originals, strict=True)
            if share
        ]

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        after = times - self.landmark.time
        return exactly(
            sum(
                share * solver.expected(own, after).estimate
                for share, solver, own in self._each_case(payoffs)
            )
        )

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        return exactly(
            sum(share * solver.long_run(own).estimate for share, solver, own in self._each_case(payoffs))
        )
