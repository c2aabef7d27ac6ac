"""What can be known of a run before it starts: whether it ends, and how many sojourns it takes.

If follow-up were exponential with the mean τ, a path would have start (I - Φ(-1/τ))^-1 1 sojourns, where
Φ_jk(s) = ∫ exp(sx) Q_jk(dx).
"""

import numpy as np

from smpsim import limits
from smpsim.distributions.base import draw
from smpsim.distributions.discrete import Empirical
from smpsim.errors import SmpsimError, listing
from smpsim.exact.model_kernel import kernel_of
from smpsim.model.model import Model, Transition, start_vector
from smpsim.numerics.arrays import Bools
from smpsim.numerics.graphs import reachable
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.race import SubDistribution


def too_many(what: str, max_sojourns: int) -> SmpsimError:
    return SmpsimError(
        f"{what}: the limit is {max_sojourns:,} sojourns in memory, and "
        f"{max_sojourns // limits.PATH_SHARE:,} in one path. End the paths sooner with until= or censor=, "
        "or raise max_sojourns=."
    )


def _names(model: Model, mask: Bools) -> str:
    return listing(repr(state) for state, inside in zip(model.states, mask, strict=True) if inside)


def _stand_in(model: Model) -> Kernel:
    """The model's kernel, with a pilot sample in place of each distribution that can only be sampled."""
    if all(transition.sojourn.solvable for transition in model.transitions):
        return kernel_of(model)
    rng, transitions = np.random.default_rng(0), []
    for transition in model.transitions:
        distribution = transition.sojourn
        if not distribution.solvable:
            distribution = Empirical(values=np.minimum(draw(distribution, rng, 1000), 1e200).tolist())
        transitions.append(Transition(transition.source, transition.dest, distribution, prob=transition.prob))
    return kernel_of(Model(transitions, model.start))


def sojourns_per_path(model: Model, horizon: float | None) -> float:
    """About how many sojourns a path has, or 1 if that cannot be told. Refuses a path without an end.

    `horizon` is the typical follow-up: infinite if nothing ends it, None if a hook decides.
    """
    key = ("sojourns", horizon)
    if key not in model._derived:
        model._derived[key] = _forecast(model, horizon)
    return float(model._derived[key])


def _forecast(model: Model, horizon: float | None) -> float:
    start, kernel = start_vector(model), _stand_in(model)
    absorbing = np.isin(model.states, model.absorbing)
    # A pilot sample can miss a rare way out, and a forward clock can open one that a reset clock shuts.
    known = all(
        transition.sojourn.solvable and transition.clock == "reset" for transition in model.transitions
    )
    edges = kernel.edges()
    for transition in () if known else model.transitions:
        edges[model.states.index(transition.source), model.states.index(transition.dest)] |= (
            transition.prob != 0
        )
    visited = reachable(edges, start > 0) & ~absorbing

    if (stuck := visited & kernel.timeless()).any():
        raise SmpsimError(
            f"states {_names(model, stuck)} are a cycle of zero-length sojourns, which would pass any limit "
            "(max_sojourns) while no time passes. Give one of them a length, or a way out."
        )
    if horizon == np.inf:
        trapped = visited & (~reachable(edges.T, absorbing) | (kernel.never > 0))
        if trapped.any():
            raise SmpsimError(
                f"a path could run for ever: from {_names(model, trapped)} it may never reach an absorbing "
                "state. Give until= or censor=."
            )
    if not horizon or model.covariates or model.capacity or not np.array_equal(edges, kernel.edges()):
        return 1.0
    if any(transition.clock == "forward" for transition in model.transitions):
        return 1.0

    def goes_on(subdistribution: SubDistribution) -> float:
        # An exponential follow-up with the same mean makes the count a linear system.
        times, weights = subdistribution.points
        return float(weights @ np.exp(-np.minimum(times, 700 * horizon) / horizon))

    deficit = np.eye(visited.sum()) * (1 + 1e-14) - kernel.matrix(goes_on)[np.ix_(visited, visited)]
    return abs(float(start[visited] @ np.linalg.solve(deficit, np.ones(visited.sum()))))
