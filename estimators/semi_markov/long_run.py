"""The mean of D and the long-run rates, from the sample's jump chain and mean sojourns.

These need each sojourn's whole tail. Where the longest was censored, the mass that outlasts it is given an
exponential tail, fitted to the √N longest. What that adds is also counted as error, and where it exceeds
the standard error there is no estimate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.core.intervals import for_mean, for_rate
from estimators.core.product_limit import ProductLimit
from estimators.core.sample import Sample
from estimators.semi_markov.kernel import SampleKernel
from estimators.semi_markov.spread import kernel_spread
from smpsim.errors import NotComputable
from smpsim.numerics import embedded_chain
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.embedded_chain import Sensitivity
from smpsim.quantities import Intervals, Payoff
from smpsim.quantities.intervals import add_note, not_computed

_HEAVY_SDLOG = 1.35  # an exponential gives 0.94
_FEW_FOR_A_TAIL = 10  # sojourns
NEVER = "some individuals never reach the target, so the mean is infinite: use restricted-mean"


def _mean_excess(fit: ProductLimit) -> float:
    """The mean of an exponential tail: the time at risk per event, beyond the start of the √N last events."""
    events = np.cumsum((fit.counts * fit.ended)[::-1])[::-1]
    wanted = np.ceil(np.sqrt(events[0]))
    threshold = fit.durations[events > wanted].max(initial=0)
    excess = np.maximum(fit.durations - threshold, 0)
    return float(fit.counts @ excess / max(fit.counts @ (fit.ended & (excess > 0)), 1))


def _heavy_tailed(fit: ProductLimit) -> bool:
    """Whether the sojourns are so skewed that a sample of this size often lacks those that carry the mean.

    The sample's own skewness cannot tell, as it is least in just those samples. So this takes the skewness γ
    of a lognormal with the same ratio of upper quantile to median, and Cochran's rule that n exceed 25 γ².
    """
    lasting = -np.array([0.5, 0.1])
    median, upper = fit.durations[np.minimum((-fit.after).searchsorted(lasting), len(fit.after) - 1)]
    if fit.size < _FEW_FOR_A_TAIL or median <= 0:
        return False
    sdlog = min(np.log(upper / median) / 1.2816, 5)
    skewness = (np.exp(sdlog**2) + 2) * np.sqrt(np.expm1(sdlog**2))
    return bool(sdlog > _HEAVY_SDLOG and fit.size < 25 * skewness**2)


class JumpChain:
    """The embedded Markov chain of the sample's kernel: transition probabilities `jumps` and mean sojourns
    `means`.
    """

    def __init__(self, sample: Sample, inert: Bools) -> None:
        size, names = len(inert), sample.paths.states
        self.sample, self.kernel = sample, SampleKernel(sample, np.zeros((size, size), dtype=bool), inert)
        self.jumps, self.means, self.excess = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for state, fit in zip(self.kernel.states, self.kernel.fits, strict=True):
            if not fit.ended.any():
                raise NotComputable(
                    f"nobody was seen to leave {names[state]!r}, so its mean sojourn is unknown"
                )
            seen = np.bincount(fit.kinds[fit.ended], fit.mass[fit.ended], size)
            self.jumps[state], self.excess[state] = seen / seen.sum(), _mean_excess(fit) if fit.left else 0
            self.means[state] = fit.mass @ fit.durations + fit.left * (fit.longest + self.excess[state])
        if self.kernel.fits and not self.means.any():
            raise NotComputable("no time passes in these paths")

    def _intervals(
        self, slopes: Sensitivity, levels: Floats, on_scale: Callable[[Floats, Floats, Floats], Intervals]
    ) -> Intervals:
        """The interval for a function of the chain, from its derivatives `slopes`.

        With α_j the derivative in the mean sojourn of j and β_jk that in the probability of j -> k, a sojourn
        of length x from j to k has the effect α_j x + β_jk, up to a constant. The part of the answer that
        rests on an extrapolated tail is added to the standard error in quadrature.
        """
        kernel, (by_start, alpha, beta) = self.kernel, slopes
        value = by_start @ kernel.initial
        unit, h, guess = abs(value) or 1.0, [], 0.0
        for state, fit in zip(kernel.states, kernel.fits, strict=True):
            if fit.size == 1 and (alpha[state] or beta[state].any()):
                name = self.sample.paths.states[state]
                raise NotComputable(
                    f"{name!r} has only one sojourn, which shows no spread: more data are needed"
                )
            # The mass that outlasts the longest keeps the mix of destinations, and so adds to each one's.
            gain = np.append(beta[state] - beta[state] @ self.jumps[state], 0) / (1 - fit.left)
            worth = (
                alpha[state] * (fit.pooled.durations - fit.longest - self.excess[state])
                + gain[fit.pooled.kinds]
            )
            h.append(worth[None] / unit)
            guess += abs(alpha[state]) * fit.left * self.excess[state] / unit
        noise = kernel_spread(kernel, h, np.zeros((1, len(h))), by_start[None] / unit, levels)
        se = noise.se
        if guess > se[0] + 1e-9:
            why = (
                "the longest sojourns are censored, and the answer rests on them: use restricted-mean or "
                "time-in-state"
            )
            paths = self.sample.paths
            if (paths.in_service is None or paths.resumes is not None) and not self.sample.target.any():
                why += ", or give in_service=True if the assets were already running when observation began"
            return not_computed(1, len(levels), why)
        intervals = noise.skewed(partial(on_scale, np.array([value]), np.hypot(se, guess) * unit))
        add_note(
            intervals, guess > se[0] / 4, "the longest sojourns are censored, so their tail is extrapolated"
        )
        for state, fit in zip(kernel.states, kernel.fits, strict=True):
            if alpha[state] and _heavy_tailed(fit):
                add_note(
                    intervals,
                    True,
                    f"the sojourns in {self.sample.paths.states[state]!r} have a heavy tail, so their mean "
                    "rests on a few long ones and the interval may cover less often than its level",
                )
        return intervals

    def mean(self, levels: Floats) -> Intervals:
        """E D = Σ_j (the expected visits to j before the target) × (the mean sojourn in j), with its
        interval.
        """
        initial, target = self.kernel.initial, self.sample.target
        if not embedded_chain.ends_in(self.jumps, initial, target):
            raise NotComputable(NEVER)
        return self._intervals(
            embedded_chain.total(self.jumps, self.means, initial, (~target).astype(float)), levels, for_mean
        )

    def rate(self, payoff: Payoff, levels: Floats) -> Intervals:
        """The long-run payoff per unit of time, with its interval."""
        slopes = embedded_chain.long_run_rate(
            self.jumps, self.means, self.kernel.initial, payoff.rate, payoff.amount
        )
        return self._intervals(slopes, levels, partial(for_rate, payoff))
