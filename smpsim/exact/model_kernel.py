"""A model's kernel. In a race Q_jk(dx) = f_jk(x) Π_{l≠k} S_jl(x) dx; with `prob` it is p_jk f_jk(x) dx."""

from collections.abc import Sequence

import numpy as np

from smpsim.model import Model, Transition, exits_by_state
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.race import SubDistribution, race


def _subdistributions(exits: Sequence[Transition]) -> tuple[list[SubDistribution], float]:
    if exits[0].prob is None:
        return race([transition.sojourn for transition in exits])
    shares = np.array([transition.prob for transition in exits], dtype=float)
    shares /= shares.sum()
    alone = [race([transition.sojourn]) for transition in exits]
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
