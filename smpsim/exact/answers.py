"""The exact answers: each checks its arguments and picks a solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim import checks, ties
from smpsim.arrays import Bools, Floats
from smpsim.covariates import profiles
from smpsim.distributions.base import sampling_only
from smpsim.errors import SmpsimError, listing, warn
from smpsim.exact import decay, grid, long_run
from smpsim.exact.phases import Chain, chain_of
from smpsim.kernel import Kernel, kernel_of
from smpsim.model import Model, start_vector
from smpsim.search import first_reaching
from smpsim.states import State, Target, reachable, target_mask


def obstacle(model: Model) -> str | None:
    """Why a model has no exact answer, if it has none."""
    if model.capacity:
        return "queueing makes individuals dependent, so there is no exact answer. Simulate the model."
    for way in model.transitions:
        if way.clock == "forward":
            return (
                f"{way.source} -> {way.dest} has a forward clock, so there is no exact answer. Simulate it."
            )
        if not way.sojourn.solvable:
            return str(sampling_only(way.sojourn))
    return None


@dataclass(frozen=True)
class _Case:
    """The individuals who share one value of the covariates."""

    share: float
    model: Model
    start: Floats
    target: Bools

    @cached_property
    def chain(self) -> Chain | None:
        return chain_of(self.model, self.target)

    @cached_property
    def kernel(self) -> Kernel:
        kernel = kernel_of(self.model).stopped_at(self.target).seen_from(self.start)
        stuck = kernel.timeless() & reachable(kernel.edges(), self.start > 0)
        if stuck.any():
            names = listing(np.array(self.model.states)[stuck])
            raise SmpsimError(f"states {names} are a cycle of zero-length sojourns. Give one a length.")
        return kernel


def _cases(
    model: Model, start: State | None, covariates: Any, target: Target, stop: bool = True
) -> list[_Case]:
    if not isinstance(model, Model):
        raise SmpsimError(f"model must be a Model, not {model!r}. read_model(file) loads one.")
    if why := obstacle(model):
        raise SmpsimError(why)
    mask = target_mask(model.states, model.absorbing, target) if stop else np.zeros(len(model.states), bool)
    return [
        _Case(share, given, start_vector(model, start), mask) for share, given in profiles(model, covariates)
    ]


def _chances(cases: list[_Case], times: Floats, tol: float) -> tuple[Floats, Floats]:
    chances, errors = np.zeros((len(times), len(cases[0].start))), np.zeros(len(times))
    for case in cases:
        if case.chain:
            chances += case.share * case.chain.occupancy(case.start, times)
        else:
            found, error = grid.occupancy(case.kernel, case.start, times, checks.positive("tol", tol))
            chances += case.share * found
            errors += case.share * error
    return chances, errors


def _checked_chances(cases: list[_Case], times: Floats, tol: float) -> Floats:
    chances, errors = _chances(cases, times, tol)
    if errors.max() > tol:
        warn(
            f"the finest grid leaves an estimated error of {errors.max():.1e} at t = "
            f"{times[errors.argmax()]:g}, "
            f"above the tolerance of {tol:g}."
        )
    return chances


def survival(
    model: Model,
    times: ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: Any = None,
    tol: float = 1e-6,
) -> Floats:
    """P(D > t) at each of `times`.

    >>> from smpsim import Model, Transition, Weibull, exact
    >>> exact.survival(Model([Transition("up", "failed", Weibull(shape=2, scale=1))]), [1, 2]).round(6)
    array([0.367879, 0.018316])
    """
    cases = _cases(model, start, covariates, target)
    chances = _checked_chances(cases, checks.times(times), tol)
    return np.asarray(np.minimum(chances[:, ~cases[0].target].sum(axis=1), 1))


def occupancy(
    model: Model, times: ArrayLike, *, start: State | None = None, covariates: Any = None, tol: float = 1e-6
) -> pd.DataFrame:
    """The chance of each state (columns) at each of `times` (rows)."""
    at = checks.times(times)
    chances = _checked_chances(_cases(model, start, covariates, None, stop=False), at, tol)
    return pd.DataFrame(chances, pd.Index(at, name="t"), list(model.states))


def quantile(
    model: Model,
    probs: ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: Any = None,
    tol: float = 1e-6,
) -> Floats:
    """For each p of `probs`, the least t with P(D <= t) >= p; infinite if so many never arrive."""
    wanted = checks.fractions("probs", probs)
    cases = _cases(model, start, covariates, target)
    mask = cases[0].target

    def arrived(times: Floats) -> Floats:
        return np.asarray(_chances(cases, times, tol)[0][:, mask].sum(axis=1))

    ever = sum(case.share * long_run.arrival_chance(case.kernel, case.start, mask) for case in cases)
    measures = [measure for case in cases for measure in case.kernel.measures]
    jumps = any(len(measure.atom_times) for measure in measures)
    levels = wanted - 1e-11 * jumps  # a step that lands on p exactly must count, despite rounding
    result = np.where(levels < ever - 1e-12, 0.0, np.inf)
    solve = np.isfinite(result) & (levels > arrived(np.zeros(1))[0])
    if solve.any():
        likeliest = [measure.points[0][measure.points[1].argmax()] for measure in measures]
        low = high = max(likeliest) or max(measure.edges[-1] for measure in measures)
        while arrived(np.array([high]))[0] < levels[solve].max() and high < 1e290:
            high *= 8
        while arrived(np.array([low]))[0] >= levels[solve].min() and low > 1e-290:
            low /= 8
        found = first_reaching(arrived, levels[solve], low=low, high=high, rtol=1e-14)
        result[solve] = [float(f"{t:.12g}") for t in ties.just_after(found)] if jumps else found
        _checked_chances(cases, np.append(0, found[np.isfinite(found)]), tol)
    return result


def _moments(cases: list[_Case]) -> list[float]:
    parts = [
        case.share * np.array(long_run.passage_moments(case.kernel, case.start, case.target))
        for case in cases
    ]
    return [float(moment) for moment in np.sum(parts, axis=0)]


def mean(model: Model, *, target: Target = None, start: State | None = None, covariates: Any = None) -> float:
    """E D; infinite if some individuals never arrive."""
    return _moments(_cases(model, start, covariates, target))[0]


def variance(
    model: Model, *, target: Target = None, start: State | None = None, covariates: Any = None
) -> float:
    """Var D; infinite if some individuals never arrive."""
    first, second = _moments(_cases(model, start, covariates, target))
    return second if np.isinf(second) else max(second - first**2, 0.0)


def steady_state(model: Model, *, start: State | None = None, covariates: Any = None) -> pd.Series:
    """The long-run share of time in each state."""
    cases = _cases(model, start, covariates, None, stop=False)
    shares = np.sum([case.share * long_run.steady_state(case.kernel, case.start) for case in cases], axis=0)
    return pd.Series(shares, pd.Index(model.states, name="state"), name="share")


def tail(
    model: Model, *, target: Target = None, start: State | None = None, covariates: Any = None
) -> decay.Tail:
    """`kappa` and `C` in P(D > t) ≈ C exp(-kappa t). An error says why, if there are none."""
    tails = []
    for case in _cases(model, start, covariates, target):
        if (
            not long_run.surely_arrives(case.kernel, case.start, case.target)
            or case.start[~case.target].sum() == 0
        ):
            raise SmpsimError("P(D > t) has no exponential tail: some never arrive, or all start there.")
        if case.chain:
            kappa, constant = decay.tail_of_chain(case.chain, case.start, case.target)
        else:
            kappa, constant = decay.tail_of_kernel(case.kernel, case.start, case.target)
        tails.append((kappa, case.share * constant))
    slowest = min(kappa for kappa, _ in tails)
    return decay.Tail(slowest, sum(constant for kappa, constant in tails if kappa <= slowest * (1 + 1e-9)))
