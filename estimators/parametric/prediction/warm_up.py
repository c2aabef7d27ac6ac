"""Choose how long the runs for a long-run answer must be, and find out whether there is a long run at all."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.parametric.prediction.simulated import Noisy, Window
from smpsim.errors import NotComputable, SmpsimError
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities import Payoff
from smpsim.simulation.sampling import Sampler

_WARM_UP = 0.2  # of a run
_PILOT_FIRST = 2**40  # pilot runs have numbers of their own, so that the answer is independent of them
_CLEAR = 4.5  # standard errors
_STEADY_POPULATION = 0.15  # the most that a run's mean population may vary, relative to max(its mean, 1)


@dataclass
class LongRun:
    """`until` and `warm_up` are as the user gave them.

    The rest is filled in when the window is first asked for.
    """

    samplers: Sequence[Sampler]
    until: float | None
    warm_up: float | None
    rng: np.random.Generator
    window: Window | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.until is not None and self.warm_up is not None and self.warm_up >= self.until:
            raise SmpsimError("warm_up= must be less than until=, or nothing is left of a run.")

    def __call__(self, payoffs: Sequence[Payoff]) -> Window:
        if self.window is None:
            # Even with a given length, a queue must be shown to be stable.
            searched = [sampler for sampler in self.samplers if self.until is None or sampler.populations()]
            lengths = [self._settled_length(sampler, payoffs) for sampler in searched]
            until = self.until or _rounded_up(max(*lengths, (self.warm_up or 0) / _WARM_UP))
            warm_up = _WARM_UP * until if self.warm_up is None else self.warm_up
            # A length that the user gave may be a whole number of periods, and is taken as it is.
            self.window = Window(warm_up, until) if self.until else Window.shifted(warm_up, until, self.rng)
            if self.until and self.until < max(lengths, default=0) / 20:
                self.notes.append(f"runs of {self.until:g} may be too short for the queues to settle")
        return self.window

    def _settled_length(self, sampler: Sampler, payoffs: Sequence[Payoff]) -> float:
        """The length of run in which the process settles, found by pilot runs.

        It starts with enough events and 50 of the slowest typical sojourn. It is quadrupled until no rate
        differs between a run's halves and the runs agree on each mean population, or until the budget of
        events is reached. A population that is then still growing has no steady state. A rate that still
        drifts gets a note later, from the runs that make the answer.
        """
        length, events = _length_for_events(sampler, payoffs)
        slowest = max(sampler.typical_sojourns(), default=0)
        length_cap = length * max(sampler.most_long_run_events / max(events, 1), 1)
        length = max(length, min(50 * slowest, length_cap))
        if length < 10 * slowest and self.until is None:
            self.notes.append(
                f"some sojourns last about {slowest:.3g}, which is long beside the runs; check with a later "
                f"until="
            )
        if not sampler.is_random and not sampler.populations():
            return length
        populations = sampler.populations()
        watched = [*([] if self.until else payoffs), *populations.values()]
        first_means = None
        while True:
            window, runs = Window.shifted(_WARM_UP * length, length, self.rng), sampler.first_long_runs // 2
            times, places = np.unique(window.times, return_inverse=True)
            totals = sampler.totals(watched, times, _PILOT_FIRST, runs, runs)
            whole, drift = halves(totals.sums[:1][..., places], totals.runs[:1, :, None], window)
            sd_between_runs = np.sqrt(runs * np.square(whole.deviations[0, :runs]).sum(axis=0))
            rows = slice(len(watched) - len(populations), None)  # of the populations
            means, rises = whole.values[0, rows], drift.values[0, rows]
            first_means = means if first_means is None else first_means
            is_unsteady = is_drifting(whole, drift)
            is_unsteady[rows] |= sd_between_runs[rows] > _STEADY_POPULATION * np.maximum(means, 1)
            if not is_unsteady.any():
                return length
            # Growth in proportion to time gives 16 times the mean after two quadruplings, and a drift of
            # 2/3 of the mean. The thresholds leave room for noise, and the lower pair catches slower growth.
            is_runaway = is_unsteady[rows] & (means > 12 * first_means) & (rises > 0.5 * means)
            if 4 * length > length_cap or is_runaway.any():
                growing = is_unsteady[rows] & ((means > 1.8 * first_means) | (rises > 0.3 * means))
                if growing.any():
                    name, size = list(populations)[growing.argmax()], means[growing.argmax()]
                    raise NotComputable(
                        f"there is no steady state: the number of {name} present keeps growing, and averages "
                        f"{size:,.0f} by time {length:.3g}, so a queue is unstable, or too nearly so to "
                        f"settle"
                    )
                return length
            length *= 4


def _length_for_events(sampler: Sampler, payoffs: Sequence[Payoff]) -> tuple[float, float]:
    """A length in which a run has enough events, or by which they have ceased; and the number in a run."""
    length = quiet_since = min(sampler.typical_sojourns(), default=1.0)
    slowest, earlier, runs = max(sampler.typical_sojourns(), default=1.0), -1.0, sampler.first_long_runs // 32
    while True:
        events = (
            sampler.totals(payoffs[:1], np.array([length]), _PILOT_FIRST, runs, 1).events
            / runs
            / sampler.draws
        )
        if events >= sampler.long_run_events:
            return length, events
        if events > earlier:
            earlier, quiet_since = events, length
        elif length > 1e4 * max(quiet_since, slowest):
            return length, events
        length *= min(max(1.2 * sampler.long_run_events / max(events, 1), 2), 16)


def _rounded_up(length: float) -> float:
    unit = 10 ** np.floor(np.log10(length) - 1)
    return float(f"{np.ceil(length / unit) * unit:.2g}")


def halves(totals: Floats, runs: Floats, window: Window) -> tuple[Noisy, Noisy]:
    """The rate of each payoff over the window, and its rate in the second half less that in the first."""
    return window.rate(totals, runs), window.rate(totals, runs, (2, -4, 2))


def is_drifting(whole: Noisy, drift: Noisy) -> Bools:
    """Which rates differ clearly between the halves of the window, and by more than 0.5%."""
    change = np.abs(drift.values[0])
    return np.asarray((change > _CLEAR * drift.se[0]) & (change > 0.005 * np.abs(whole.values[0])))
