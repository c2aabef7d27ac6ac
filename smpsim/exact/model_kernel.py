"""A model's kernel. In a race Q_jk(dx) = f_jk(x) Π_{l≠k} S_jl(x) dx; with `prob` it is p_jk f_jk(x) dx."""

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
    """A racer whose cumulative hazard jumps to `totals` at `times`."""

    times: Floats
    totals: Floats

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.asarray(np.append(0, self.totals)[self.times.searchsorted(t, "right")])

    def inverse_hazard(self, h: Floats) -> Floats:
        return np.asarray(np.append(self.times, np.inf)[self.totals.searchsorted(h)])

    def atoms(self) -> Floats:
        return self.times


def _race(sojourns: Sequence[Distribution]) -> tuple[list[SubDistribution], float]:
    """Cox baselines that step together share the chance 1 - exp(-Σ dA) in proportion to their steps."""
    baselines = [one for one in sojourns if isinstance(one, CoxBaseline)]
    if not baselines:
        return race(sojourns)
    times = np.unique(np.concatenate([one.times for one in baselines]))
    steps = np.array([sums(times.searchsorted(one.times), one.steps, len(times)) for one in baselines])
    total = steps.sum(axis=0)
    chances = ratio(steps, total) * -np.expm1(-total)
    if len(baselines) == len(sojourns):
        masses, flat = (
            chances * np.exp(total - np.cumsum(total)),
            (np.array([0.0, 1.0]), np.zeros((1, 12)), 0.0, 0.0),
        )
        return [SubDistribution(times[row > 0], row[row > 0], *flat) for row in masses], float(
            np.exp(-total.sum())
        )
    # In a race the first listed wins a tie, so each gets its chance given that those before it have passed.
    given = ratio(chances, 1 - np.cumsum(chances, axis=0) + chances)
    racers = (_Atoms(times, np.cumsum(-np.log1p(-np.minimum(row, 1 - 1e-16)))) for row in given)
    return race([next(racers) if isinstance(one, CoxBaseline) else one for one in sojourns])


def _subdistributions(exits: Sequence[Transition]) -> tuple[list[SubDistribution], float]:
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
    """The kernel with every clock reset and every covariate at 0."""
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
