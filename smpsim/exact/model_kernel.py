"""The semi-Markov kernel Q of a model.

With f and S the density and survival function of a transition's sojourn, competing transitions have Q_jk(dx)
= f_jk(x) Π_{l≠k} S_jl(x) dx. Where the destination is drawn first with `prob`, Q_jk(dx) = p_jk f_jk(x) dx.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smpsim.distributions.base import Distribution
from smpsim.distributions.cox import CoxBaseline
from smpsim.model.model import Model, Transition, exits_by_state
from smpsim.numerics.arrays import Floats, ratio, sums
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.race import SubDistribution, race


@dataclass(frozen=True)
class _Atoms:
    """A discrete distribution whose cumulative hazard -ln S jumps to `totals` at `times`."""

    times: Floats
    totals: Floats

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(np.append(0, self.totals)[self.times.searchsorted(t, "right")])

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(np.append(self.times, np.inf)[self.totals.searchsorted(h)])

    def atoms(self) -> Floats:
        return self.times


def _race(sojourns: Sequence[Distribution]) -> tuple[list[SubDistribution], float]:
    """The sub-distributions of competing sojourns, and the probability that none ends.

    Where Cox baselines have the steps dA_k at one time, an event occurs with the probability 1 - exp(-Σ dA),
    which is divided in proportion to the steps.
    """
    baselines = [sojourn for sojourn in sojourns if isinstance(sojourn, CoxBaseline)]
    if not baselines:
        return race(sojourns)
    times = np.unique(np.concatenate([baseline.times for baseline in baselines]))
    steps = np.array([sums(times.searchsorted(cox.times), cox.steps, len(times)) for cox in baselines])
    total = steps.sum(axis=0)
    probabilities = ratio(steps, total) * -np.expm1(-total)
    if len(baselines) == len(sojourns):
        masses = probabilities * np.exp(total - np.cumsum(total))
        no_density = np.array([0.0, 1.0]), np.zeros((1, 12)), 0.0, 0.0
        discrete = [SubDistribution(times[row > 0], row[row > 0], *no_density) for row in masses]
        return discrete, float(np.exp(-total.sum()))
    # The first listed wins a tie, so each probability is made conditional on no earlier-listed event.
    given = ratio(probabilities, 1 - np.cumsum(probabilities, axis=0) + probabilities)
    racers = (_Atoms(times, np.cumsum(-np.log1p(-np.minimum(row, 1 - 1e-16)))) for row in given)
    return race([next(racers) if isinstance(sojourn, CoxBaseline) else sojourn for sojourn in sojourns])


def _subdistributions(exits: Sequence[Transition]) -> tuple[list[SubDistribution], float]:
    """Q_jk for each transition out of a state j, and the probability that the sojourn in j never ends."""
    if exits[0].prob is None:
        return _race([transition.sojourn for transition in exits])
    shares = np.array([transition.prob for transition in exits], dtype=float)
    shares /= shares.sum()
    alone = [_race([transition.sojourn]) for transition in exits]
    subdistributions = [
        subdistribution.scaled(share) for ([subdistribution], _), share in zip(alone, shares, strict=True)
    ]
    return subdistributions, float(shares @ [never for _, never in alone])


def kernel_of(model: Model) -> Kernel:
    """The model's kernel, with every clock reset and every covariate at 0. It is cached on the model."""
    if "kernel" not in model._derived:
        sources, dests, subdistributions = [], [], []
        never = np.ones(len(model.states))
        for state, exits in enumerate(exits_by_state(model)):
            if exits:
                winners, never[state] = _subdistributions(exits)
                for transition, subdistribution in zip(exits, winners, strict=True):
                    if subdistribution.total > 0:
                        sources.append(state)
                        dests.append(model.states.index(transition.dest))
                        subdistributions.append(subdistribution)
        model._derived["kernel"] = Kernel(
            np.array(sources, int), np.array(dests, int), subdistributions, never
        )
    kernel: Kernel = model._derived["kernel"]
    return kernel
