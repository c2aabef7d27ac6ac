"""The exact answers that users call. Each checks its arguments and asks the solver."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.exact import decay, long_run
from smpsim.exact.landmark import warn_if_start_is_meant_as_landmark
from smpsim.exact.obstacles import check_solvable
from smpsim.exact.solver import ExactSolver
from smpsim.exact.systems.solver import SystemSolver
from smpsim.files.covariates import CovariateSource, with_settings
from smpsim.model.model import Model, edges_of, start_vector
from smpsim.model.overrides import Literal
from smpsim.model.states import State, Target, target_mask
from smpsim.model.system import System
from smpsim.model.system_versions import system_with_values
from smpsim.model.uncertainty import warn_if_past_risk
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Mean, Occupancy, Quantile, Quantity, SteadyState, Survival
from smpsim.quantities.base import check_since
from smpsim.quantities.of_systems import check_named_reward, states_of, system_target, with_default_states
from smpsim.quantities.survival import as_quantity


def solve(
    model: Model | System,
    quantity: Quantity | ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
    covariates: CovariateSource | None = None,
    tol: float = 1e-6,
    set: Mapping[str, Literal] | None = None,
) -> Floats:
    """The true value of any quantity.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    quantity : Quantity or array_like
        What is asked. A list of times is short for `Survival`.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.
    since : float, optional
        Answer for those who have not reached the target by this time.
    tol : float, default 1e-6
        The largest error of a probability. Where it cannot be met, a warning says what was.
    set : mapping, optional
        Other values for parameters, variables or covariates.

    Returns
    -------
    ndarray
        By state, and then by time.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> from smpsim import Occupancy
    >>> exact.solve(model, Occupancy([1, 2], state="down")).round(4)
    array([0.8647, 0.9817])
    """
    check_named_reward(quantity, model)
    if isinstance(model, System):
        if start is not None or covariates is not None:
            raise SmpsimError(
                "a system takes no start= or covariates=. Its parts have their own start and variables."
            )
        asked = with_default_states(as_quantity(quantity), model)
        mask = system_target(model, target, needed=asked.needs_target)
        chain = SystemSolver(system_with_values(model, set), mask, since=check_since(asked, since))
        return asked.evaluate(chain, states_of(model)).estimate
    check_solvable(model)
    if set:
        model, columns = with_settings(model, covariates, set)
        covariates = columns or None
    asked = as_quantity(quantity).for_states(model.states, edges_of(model))
    mask = target_mask(model.states, model.absorbing, target, needed=asked.needs_target)
    warn_if_past_risk(model, 0 if "p" in (rows := asked.rows()) else np.max(rows.get("t", np.inf)))
    warn_if_start_is_meant_as_landmark(start, check_since(asked, since))
    solver = ExactSolver(
        model,
        start_vector(model, start),
        mask,
        covariates=covariates,
        since=check_since(asked, since),
        tol=tol,
    )
    return asked.evaluate(solver, model.states).estimate


def _default_states(model: Model | System, quantity: Quantity) -> list[str]:
    if isinstance(model, System):
        return list(dict.fromkeys(with_default_states(quantity, model).rows()["state"]))
    return list(model.states)


def _solver(
    model: Model, target: Target, start: State | None, covariates: CovariateSource | None
) -> ExactSolver:
    if isinstance(model, System):
        raise SmpsimError(
            "the variance and the tail are not worked out for a system. Ask for the mean, or for quantiles."
        )
    check_solvable(model)
    mask = target_mask(model.states, model.absorbing, target)
    return ExactSolver(model, start_vector(model, start), mask, covariates=covariates)


def survival(
    model: Model | System,
    times: ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
    tol: float = 1e-6,
) -> Floats:
    """P(D > t), where D is the time to reach the target.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    times : array_like
        The values of t.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.
    tol : float, default 1e-6
        The largest error of a probability. Where it cannot be met, a warning says what was.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> exact.survival(model, [1, 2]).round(6)
    array([0.135335, 0.018316])
    """
    return solve(model, Survival(times), target=target, start=start, covariates=covariates, tol=tol)


def occupancy(
    model: Model | System,
    times: ArrayLike,
    *,
    start: State | None = None,
    covariates: CovariateSource | None = None,
    tol: float = 1e-6,
) -> pd.DataFrame:
    """The chance of each state at each time.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    times : array_like
        The values of t.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.
    tol : float, default 1e-6
        The largest error of a probability. Where it cannot be met, a warning says what was.

    Returns
    -------
    DataFrame
        A row for each time and a column for each state.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> exact.occupancy(model, 1).round(4).to_numpy()
    array([[0.1353, 0.8647]])
    """
    chances = solve(model, Occupancy(times), start=start, covariates=covariates, tol=tol)
    states = _default_states(model, Occupancy(times))
    return pd.DataFrame(
        chances.reshape(len(states), -1).T, pd.Index(checks.times(times, infinite=True), name="t"), states
    )


def quantile(
    model: Model | System,
    probs: ArrayLike,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
    tol: float = 1e-6,
) -> Floats:
    """The least t with P(D <= t) >= p.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    probs : array_like
        The values of p.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.
    tol : float, default 1e-6
        The largest error of a probability. Where it cannot be met, a warning says what was.

    Returns
    -------
    ndarray
        Infinite where so many never arrive.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> exact.quantile(model, 0.5).round(4)
    array([0.3466])
    """
    return solve(model, Quantile(probs), target=target, start=start, covariates=covariates, tol=tol)


def mean(
    model: Model | System,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
) -> float:
    """The mean time to reach the target.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.

    Returns
    -------
    float
        Infinite if some individuals never arrive.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> round(exact.mean(model), 9)
    0.5
    """
    return float(solve(model, Mean(), target=target, start=start, covariates=covariates)[0])


def variance(
    model: Model,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
) -> float:
    """The variance of the time to reach the target. It needs reset clocks.

    Parameters
    ----------
    model : Model
        The model.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.

    Returns
    -------
    float
        Infinite if some individuals never arrive.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> round(exact.variance(model), 9)
    0.25
    """
    cases = _solver(model, target, start, covariates).until_arrival
    parts = [
        case.share * np.array(long_run.passage_moments(case.kernel, case.start, case.stopped))
        for case in cases
    ]
    first, second = map(float, np.sum(parts, axis=0))
    return second if np.isinf(second) else max(second - first**2, 0.0)


def steady_state(
    model: Model | System, *, start: State | None = None, covariates: CovariateSource | None = None
) -> pd.Series:
    """The long-run share of time in each state.

    Parameters
    ----------
    model : Model or System
        A system must be closed, with sojourns that are exponential, phase-type or immediate.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.

    Returns
    -------
    Series

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> exact.steady_state(model).round(9).to_dict()
    {'up': 0.0, 'down': 1.0}
    """
    shares = solve(model, SteadyState(), start=start, covariates=covariates)
    return pd.Series(shares, pd.Index(_default_states(model, SteadyState()), name="state"), name="share")


def tail(
    model: Model,
    *,
    target: Target = None,
    start: State | None = None,
    covariates: CovariateSource | None = None,
) -> decay.Tail:
    """κ and C in P(D > t) ≈ C exp(-κt). An error says why, if there are none.

    Parameters
    ----------
    model : Model
        The model.
    target : str or list of str, optional
        The states to reach; by default the absorbing ones.
    start : str, optional
        Answer for an individual that has just entered this state, not for the model's own start.
    covariates : mapping, DataFrame or path, optional
        Those that the model has effects on. With several rows, the answer is their average.

    Returns
    -------
    kappa, C : float
        As a named tuple.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, exact
    >>> model = Model([Transition("up", "down", Exponential(rate=2))])
    >>> exact.tail(model)
    Tail(kappa=2.0, C=1.0)
    """
    tails = []
    for case in _solver(model, target, start, covariates).until_arrival:
        if (
            not long_run.surely_arrives(case.kernel, case.start, case.stopped)
            or not case.start[~case.stopped].any()
        ):
            raise SmpsimError("P(D > t) has no exponential tail: some never arrive, or all start there.")
        if case.chain:
            kappa, constant = decay.tail_of_chain(case.chain, case.start, case.stopped)
        else:
            kappa, constant = decay.tail_of_kernel(case.kernel, case.start, case.stopped)
        tails.append((kappa, case.share * constant))
    slowest = min(kappa for kappa, _ in tails)  # in a mixture, the others die out first
    return decay.Tail(slowest, sum(constant for kappa, constant in tails if kappa <= slowest * (1 + 1e-9)))
