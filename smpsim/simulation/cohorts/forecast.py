"""What can be known of a run before it starts: whether it ends, and how many sojourns it takes.

If follow-up were exponential with the mean τ, a path would have start (I - Φ(-1/τ))^-1 1 sojourns, where
Φ_jk(s) = ∫ exp(sx) Q_jk(dx).
"""

import numpy as np

from smpsim import limits
from smpsim.distributions.base import Distribution, draw
from smpsim.distributions.continuous import Gompertz, PiecewiseExponential, Uniform
from smpsim.distributions.discrete import Empirical, Fixed
from smpsim.distributions.varying import TakesExpressions
from smpsim.errors import SmpsimError, listing
from smpsim.exact.model_kernel import kernel_of
from smpsim.model.model import Model, Transition, edges_of, has_memory, start_vector
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.graphs import reachable
from smpsim.numerics.kernel import Kernel
from smpsim.numerics.race import SubDistribution
from smpsim.simulation.cohorts.rules import rules_of

_PILOT = 256  # draws of each state's sojourn
_LONG_PATH = 60  # sojourns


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


def sojourns_per_path(model: Model, horizon: float | None, *, quick: bool) -> float:
    """About how many sojourns a path has, or 1 if that cannot be told. Refuses a path without an end.

    `horizon` is the typical follow-up: infinite if nothing ends it, None if a hook decides. With `quick`, an
    ordinary model's Φ comes from a small pilot sample, and not from its kernel.
    """
    key = ("sojourns", horizon, quick)
    if key not in model._derived:
        count = _rough_forecast(model, horizon) if quick or has_memory(model) else None
        model._derived[key] = _forecast(model, horizon) if count is None else count
    return float(model._derived[key])


def _for_ever(model: Model, trapped: Bools) -> SmpsimError:
    return SmpsimError(
        f"a path could run for ever: from {_names(model, trapped)} it may never reach an absorbing "
        "state. Give until= or censor=."
    )


def _takes_time_and_ends(distribution: Distribution) -> bool:
    """Whether a sojourn is surely above 0 and finite."""
    if isinstance(distribution, Gompertz):
        return distribution.shape >= 0
    if isinstance(distribution, PiecewiseExponential):
        return distribution.rates[-1] > 0
    if isinstance(distribution, Fixed):
        return distribution.value > 0
    return isinstance(distribution, TakesExpressions) and not isinstance(distribution, Empirical)


def _rough_forecast(model: Model, horizon: float | None) -> float | None:
    """The forecast from a pilot sample, or None if only the kernel can tell."""
    start, edges = start_vector(model), edges_of(model)
    absorbing = np.asarray(~edges.any(axis=1))
    visited = reachable(edges, start > 0) & ~absorbing
    if horizon == np.inf and (trapped := visited & ~reachable(edges.T, absorbing)).any():
        raise _for_ever(model, trapped)
    if has_memory(model):
        return 1.0
    if not all(_takes_time_and_ends(transition.sojourn) for transition in model.transitions):
        return None
    rules = rules_of(model)
    if horizon == np.inf and any(isinstance(t.sojourn, Fixed | Uniform) for t in model.transitions):
        return None  # a bounded sojourn may always lose its race, and so shut a way out
    if not horizon or model.capacity or any(rule and rule.personal for rule in rules):
        return 1.0
    rng, goes_on = np.random.Generator(np.random.SFC64(0)), np.zeros(edges.shape)
    for state, rule in enumerate(rules):
        if rule is not None:
            dest, duration = rule.step(rng, _PILOT)
            goes_on[state] = np.bincount(dest, np.exp(-duration / horizon), len(edges)) / _PILOT
    count = _expected_count(start, visited, goes_on)
    # The pilot may miss a rare way out, which matters only if the paths are long without it.
    is_reliable = count < _LONG_PATH or (count < 1e5 and horizon < np.inf and not absorbing.any())
    return count if is_reliable else None


def _expected_count(start: Floats, visited: Bools, goes_on: Floats) -> float:
    """start (I - Φ)^-1 1, over the visited states."""
    deficit = np.eye(visited.sum()) * (1 + 1e-14) - goes_on[np.ix_(visited, visited)]
    return abs(float(start[visited] @ np.linalg.solve(deficit, np.ones(visited.sum()))))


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
            raise _for_ever(model, trapped)
    if not horizon or model.covariates or model.capacity or not np.array_equal(edges, kernel.edges()):
        return 1.0
    if any(transition.clock == "forward" for transition in model.transitions):
        return 1.0

    def goes_on(subdistribution: SubDistribution) -> float:
        # An exponential follow-up with the same mean makes the count a linear system.
        times, weights = subdistribution.points
        return float(weights @ np.exp(-np.minimum(times, 700 * horizon) / horizon))

    return _expected_count(start, visited, kernel.matrix(goes_on))
