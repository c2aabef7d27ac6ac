"""Answers by simulation, with their Monte Carlo errors.

Each basic answer is a ratio m = Σ_g y_g / Σ_g n_g over groups g of independent runs, where n_g counts the
runs that meet the question's condition. Group g contributes the deviation

    d_g = (y_g - m n_g) / Σ n × sqrt(G / (G - 1)),

and the variance of m is Σ d_g². The same group holds the same runs in every arm, so the deviations of a
difference are the differences of the deviations.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.parametric.prediction.delta import Ask
from smpsim.errors import NotComputable
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, sums
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import exactly
from smpsim.quantities.solver import FADED
from smpsim.simulation.cohorts.sampler import ModelSampler
from smpsim.simulation.sampling import Sampler, Totals

ENDLESS = 1e100
HAZARD_WIDTH = 0.05  # of t, on each side
_GROUPS, _GROUPS_IN_A_DRAW = 1_000, 16
_SPANS, _SHIFT = 32, 0.15  # of a window: how many, and the greatest shift as a share of it
_MOST_NUMBERS = 10**7


class Noisy(NamedTuple):
    values: Floats  # draws by points
    deviations: Floats  # draws by groups by points

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt(np.square(self.deviations).sum(axis=1)))


class Window(NamedTuple):
    """The part of each run from which long-run answers are taken.

    Where events follow a timetable, as with proof tests or seasons, the rate over one span depends on where
    its ends fall in the period, and every run shares that error. So the window is an average of spans of one
    length, which begin later than the warm-up by each of `shifts`.
    """

    warm_up: float
    until: float
    shifts: Floats = np.zeros(1)

    @classmethod
    def shifted(cls, warm_up: float, until: float, rng: np.random.Generator) -> "Window":
        """Triangular shifts cancel a period's phase far better than uniform ones."""
        most = _SHIFT * (until - warm_up)
        return cls(warm_up, until, rng.triangular(0, most / 2, most, _SPANS))

    @property
    def length(self) -> float:
        return self.until - self.warm_up - float(self.shifts.max())

    @property
    def times(self) -> Floats:
        """The starts of the spans, then their middles, and then their ends."""
        return np.concatenate([self.warm_up + share * self.length + self.shifts for share in (0, 0.5, 1)])

    def rate(self, totals: Floats, runs: Floats, weights: Sequence[float] = (-1, 0, 1)) -> Noisy:
        """The mean rate over the spans, or another contrast of the totals at their starts, middles and ends.

        The spread between the spans gives further deviations, for the error that all the runs share.
        """
        by_span = np.asarray(weights) @ totals.reshape(*totals.shape[:-1], 3, -1) / self.length
        values, deviations = ratio_estimate(by_span.mean(axis=-1), runs)
        if len(self.shifts) == 1:
            return Noisy(values, deviations)
        means = (by_span.sum(axis=1) / runs.sum(axis=1)[..., None]).swapaxes(1, 2)
        shared = ratio_estimate(means, np.ones((*means.shape[:2], 1))).deviations
        return Noisy(values, np.concatenate([deviations, shared], axis=1))


def ratio_estimate(totals: Floats, weights: Floats) -> Noisy:
    """From arrays of draws by groups by points. With one group, the error cannot be estimated."""
    groups = totals.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = weights.sum(axis=1)
        values = totals.sum(axis=1) / weight
        residuals = totals - values[:, None] * weights
        # What is left of a constant by rounding is no variation.
        residuals[np.abs(residuals) <= 1e-11 * np.abs(totals)] = 0
        return Noisy(
            values, residuals / weight[:, None] * (np.sqrt(groups / (groups - 1)) if groups > 1 else np.nan)
        )


def _key(payoffs: Sequence[Payoff]) -> Hashable:
    return tuple(
        tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in vars(payoff).values())
        for payoff in payoffs
    )


class Simulated:
    """The runs of one arm. Setting `runs` higher adds to those already made."""

    def __init__(self, sampler: Sampler, since: float | None, runs: int) -> None:
        self.sampler, self.since, self.runs = sampler, since or 0.0, runs
        self.window: Callable[[Sequence[Payoff]], Window] | None = None
        self.events, self.kept_runs = 0, 0.0
        self._totals: dict[Hashable, tuple[int, Totals]] = {}
        self._passages: dict[float, Floats] = {}

    def _groups(self, points: int) -> int:
        most = _GROUPS if self.sampler.draws == 1 else _GROUPS_IN_A_DRAW
        return max(min(most, _MOST_NUMBERS // (points * self.sampler.draws)), _GROUPS_IN_A_DRAW)

    def _note_kept(self, kept: Floats) -> None:
        self.kept_runs = float(kept.min())
        if not self.kept_runs:
            raise TooFewRuns(f"none of {self.runs:,} simulated runs met the condition at {self.since:g}")

    def totals(self, payoffs: Sequence[Payoff], times: Floats) -> tuple[Floats, Floats]:
        """The groups' sums, as draws by groups by payoffs by times, and their numbers of runs."""
        distinct, places = np.unique(times, return_inverse=True)
        key, groups = (_key(payoffs), distinct.tobytes()), self._groups(len(payoffs) * len(distinct))
        done, totals = self._totals.get(key, (0, Totals(np.zeros(1), np.zeros(1), 0)))
        if done < self.runs:
            more = self.sampler.totals(payoffs, distinct, done, self.runs - done, groups)
            totals = Totals(totals.sums + more.sums, totals.runs + more.runs, 0)
            self._totals[key], self.events = (self.runs, totals), self.events + more.events
        self._note_kept(totals.runs.sum(axis=1))
        return totals.sums[:, : self.runs][..., places], totals.runs[:, : self.runs, None]

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Noisy:
        totals, runs = self.totals(payoffs, times)
        return ratio_estimate(totals.reshape(*totals.shape[:2], -1), runs)

    def endless(self, payoffs: Sequence[Payoff] = ()) -> Floats:
        """A time that stands for infinity. Without a discount, only paths that end can be followed so far."""
        discounts = [getattr(p, "own_discount", None) or self.sampler.constant(p).discount for p in payoffs]
        if discounts and min(discounts) > 0:
            return np.array([self.since + FADED / min(discounts)])
        if not isinstance(self.sampler, ModelSampler):
            raise NotComputable(
                "a system's runs have no end, so they show no limit: ask for a late time, or for a "
                "long-run quantity"
            )
        return np.array([ENDLESS])

    def long_run(self, payoffs: Sequence[Payoff]) -> Noisy:
        assert self.window is not None
        window = self.window(payoffs)
        return window.rate(*self.totals(payoffs, window.times))

    def _passage_times(self, horizon: float) -> Floats:
        times = self._passages.get(horizon, np.empty((self.sampler.draws, 0)))
        if times.shape[1] < self.runs:
            more = self.sampler.passages(horizon, times.shape[1], self.runs - times.shape[1])
            times = self._passages[horizon] = np.hstack([times, more.times])
            self.events += more.events
        self._note_kept(np.count_nonzero(~np.isnan(times), axis=1))
        return times

    def _by_group(self, horizon: float, times: Floats) -> tuple[Floats, Floats, Floats]:
        """For each draw, group and time t: the number with D > t, the total of min(D, t), and the
        number of runs.
        """
        passages, (distinct, places) = self._passage_times(horizon), np.unique(times, return_inverse=True)
        groups, width = min(self._groups(len(distinct)), self.runs), len(distinct) + 1
        draw, run = np.nonzero(~np.isnan(passages))
        arrivals = passages[draw, run]
        cells = (draw * groups + run % groups) * width + ties.just_after(distinct).searchsorted(arrivals)
        arrived, spent = (
            sums(cells, weights, len(passages) * groups * width).reshape(-1, groups, width).cumsum(axis=2)
            for weights in (None, np.minimum(arrivals, distinct[-1]))
        )
        lasting = arrived[..., -1:] - arrived[..., :-1]
        return lasting[..., places], (spent[..., :-1] + lasting * distinct)[..., places], arrived[..., -1:]

    def survival(self, times: Floats) -> Noisy:
        lasting, _, runs = self._by_group(times.max(), times)
        return ratio_estimate(lasting, runs)

    def restricted_mean(self, times: Floats) -> Noisy:
        return ratio_estimate(*self._by_group(times.max(), times)[1:])

    def hazard_window(self, times: Floats) -> tuple[Floats, Floats]:
        """The interval around each time over which arrivals and time at risk are counted."""
        span = times.max() or min(self.sampler.typical_sojourns(), default=1.0)
        half = HAZARD_WIDTH * np.where(times > 0, times, span / 10)
        return np.maximum(times - half, self.since), times + half

    def hazard_counts(self, times: Floats) -> tuple[Floats, Floats]:
        """Each group's arrivals and time at risk, near each time."""
        low, high = self.hazard_window(times)
        lasting, spent, _ = self._by_group(high.max(), np.append(low, high))
        return lasting[..., : len(times)] - lasting[..., len(times) :], spent[..., len(times) :] - spent[
            ..., : len(times)
        ]

    def hazard(self, times: Floats) -> Noisy:
        return ratio_estimate(*self.hazard_counts(times))

    def _mean_of(self, values: Floats, passages: Floats) -> Noisy:
        """The mean of one value for each run, from an array of draws by runs."""
        groups, kept = min(self._groups(1), self.runs), ~np.isnan(passages)
        cells = (np.arange(len(values))[:, None] * groups + np.arange(values.shape[1]) % groups)[kept]
        totals, runs = (
            sums(cells, weights, len(values) * groups).reshape(-1, groups, 1)
            for weights in (values[kept], None)
        )
        return ratio_estimate(totals, runs)

    def mean(self) -> Noisy:
        passages = self._passage_times(np.inf)
        if np.isinf(passages).any():
            raise NotComputable(
                "some runs never reach the target, so the mean is infinite: use restricted-mean"
            )
        return self._mean_of(passages, passages)

    def quantile(self, probs: Floats) -> Noisy:
        """A run's influence on the quantile q is (p - [D <= q]) / f(q), with 1 / f from neighbouring
        quantiles.
        """
        passages, parts = self._passage_times(np.inf), []
        for p in probs.tolist():
            half = min(2 * np.sqrt(p * (1 - p) / self.kept_runs), p, 1 - p)
            low, quantile, high = np.nanquantile(
                passages, [p - half, p, p + half], axis=1, method="inverted_cdf"
            )
            with np.errstate(invalid="ignore"):
                influence = (p - (passages <= quantile[:, None])) * ((high - low) / (2 * half))[:, None]
            parts.append(Noisy(quantile[:, None], self._mean_of(influence, passages).deviations))
        return Noisy(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.deviations for part in parts], axis=2),
        )

    def answer(self, ask: Ask) -> Noisy:
        """Any quantity. One that is not itself a basic answer is linearised, a group at a time."""
        first = _Replay(self)
        result = ask(first)
        if len(first.basics) == 1 and result is first.given:
            return first.basics[0]
        draws, groups = first.basics[0].deviations.shape[:2]
        values, deviations = (
            np.empty((draws, len(result.estimate))),
            np.empty((draws, groups, len(result.estimate))),
        )
        for draw in range(draws):
            values[draw] = ask(_Replay(self, first.basics, draw)).estimate
            for group in range(groups):
                with np.errstate(invalid="ignore"):
                    deviations[draw, group] = (
                        ask(_Replay(self, first.basics, draw, group)).estimate - values[draw]
                    ) / _STEP
        return Noisy(values, np.where(np.isinf(values)[:, None], 0, deviations))


class TooFewRuns(NotComputable):
    """No run met the condition. More runs may help."""


_STEP = 1e-3  # of a deviation


class _Replay(Solver):
    """Gives a quantity the basic answers of one draw, moved a little along the deviation of one group."""

    knows_rewards = True

    def __init__(
        self, source: Simulated, basics: list[Noisy] | None = None, draw: int = 0, group: int | None = None
    ) -> None:
        self.source, self.basics, self.draw, self.group = source, basics or [], draw, group
        self.given: Intervals | None = None
        self._calls = 0

    def _next(self, work: Callable[[], Noisy]) -> Intervals:
        if self._calls == len(self.basics):
            self.basics.append(work())
        values, deviations = self.basics[self._calls]
        self._calls += 1
        shift = (
            0
            if self.group is None
            else _STEP * deviations[self.draw, min(self.group, deviations.shape[1] - 1)]
        )
        self.given = exactly(values[self.draw] + shift)
        return self.given

    def survival(self, times: Floats) -> Intervals:
        return self._next(lambda: self.source.survival(times))

    def restricted_mean(self, times: Floats) -> Intervals:
        return self._next(lambda: self.source.restricted_mean(times))

    def hazard(self, times: Floats) -> Intervals:
        return self._next(lambda: self.source.hazard(times))

    def quantile(self, probs: Floats) -> Intervals:
        return self._next(lambda: self.source.quantile(probs))

    def mean(self) -> Intervals:
        return self._next(self.source.mean)

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        return self._next(lambda: self.source.expected(payoffs, times))

    def never(self) -> Intervals:
        return self.survival(self.source.endless())

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        intervals = self.expected(payoffs, self.source.endless(payoffs))
        if (np.abs(intervals.estimate) > np.sqrt(ENDLESS)).any():
            raise NotComputable(
                "some runs earn for ever, so the total has no limit: choose other states with state="
            )
        return intervals

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        return self._next(lambda: self.source.long_run(payoffs))
