"""Maximum likelihood under exponential sojourns."""

from dataclasses import dataclass

import numpy as np

from estimators.base import Estimator, Question
from estimators.limits import normal_quantile, on_log_scale
from estimators.result import Intervals, NotComputable
from smpsim.arrays import Floats, Seed, ratio
from smpsim.markov import propagate
from smpsim.states import reachable


@dataclass(frozen=True, kw_only=True)
class MarkovMLE(Estimator):
    """Assumes that every sojourn is exponential: the shortest interval if so, and wrong if not."""

    name = "markov-mle"

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        paths, target, initial = question.paths, question.target, question.initial()
        size = len(paths.states)
        counts = question.transition_counts()
        counts = counts[:, :-1] * ~target[:, None]
        counts.flat[:: size + 1] = 0  # a return to the same state changes nothing here
        exposure = np.bincount(paths.source, paths.duration, size)[:, None]
        visited = reachable(counts > 0, initial > 0)
        if not (visited & target).any():
            raise NotComputable("no route to the target was seen, so its rate has no standard error")
        if (instant := visited & counts.any(axis=1) & (exposure[:, 0] == 0)).any():
            raise NotComputable(
                f"no time was spent in {paths.states[instant.argmax()]!r}, so its rates are infinite"
            )

        rates = ratio(counts, exposure)
        by_start, slopes = _survival_and_slopes(rates, ~target, initial, times)
        survival = np.minimum(by_start @ initial, 1)
        variance = (slopes**2 * ratio(rates, exposure)).sum(axis=(1, 2)) + question.mix_variance(by_start)
        se = np.sqrt(variance)
        with np.errstate(divide="ignore"):
            limits = on_log_scale(np.log(survival), ratio(se, survival), normal_quantile(levels))
        return Intervals(survival, *limits, se, [""] * len(times))


def _survival_and_slopes(
    rates: Floats, outside: Floats, initial: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """S_j(t) for each state, and the derivative of S(t) in each rate.

    In the exponential of [[G, u a'], [0, G]], the top right block is W_kj = ∫ S_k(t - s) p_j(s) ds, and
    dS/dq_jk = W_kj - W_jj.
    """
    size, scale = len(rates), rates.max() or 1.0
    block = np.zeros((2 * size, 2 * size))
    block[:size, :size] = block[size:, size:] = rates - np.diag(rates.sum(axis=1))
    block[:size, size:] = scale * outside[:, None] * initial
    top = propagate(np.eye(size, 2 * size), block, times, stochastic=False)
    w = top[:, :, size:].swapaxes(1, 2) / scale
    return top[:, :, :size] @ outside, w - w.diagonal(axis1=1, axis2=2)[:, :, None]
