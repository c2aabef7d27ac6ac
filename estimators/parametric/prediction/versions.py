"""Arms under draws of their uncertain parameters, and the samplers that simulate them."""

from collections.abc import Sequence

import numpy as np

from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.effort import Effort, Progress
from smpsim.errors import SmpsimError
from smpsim.model.draws import drawn_models, drawn_parameters, has_uncertain_parameters
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.model.system_versions import drawn_systems, has_fitted_parts, has_uncertain_values
from smpsim.model.uncertainty import ParameterSpace
from smpsim.simulation.cohorts.sampler import ModelSampler
from smpsim.simulation.sampling import Question, Sampler
from smpsim.simulation.systems.sampler import SystemSampler


def is_fitted(model: Model | System) -> bool:
    return has_fitted_parts(model) if isinstance(model, System) else model.covariance is not None


def has_priors(model: Model | System) -> bool:
    """Whether any of the `parameters` is given as a distribution."""
    return (
        has_uncertain_values(model)
        if isinstance(model, System)
        else has_uncertain_parameters(model.parameters)
    )


def check_drawable(arms: Sequence[Arm]) -> None:
    if not any(is_fitted(arm.model) or has_priors(arm.model) for arm in arms):
        raise SmpsimError(
            "nothing is fitted and no parameter is given as a distribution, so there is nothing to draw. "
            "Leave out draws=."
        )


def drawn_versions(
    model: Model | System, seed: list[int], count: int, *, priors: bool
) -> Sequence[Model | System]:
    """With one seed, every arm gets the same draws. Without `priors`, only fitted parameters are drawn."""
    rng = np.random.default_rng(seed)
    if isinstance(model, System):
        is_uncertain = is_fitted(model) or has_priors(model)
        return list(drawn_systems(model, rng, count, parameters=priors)) if is_uncertain else [model] * count
    return list(drawn_models(model, rng, count) if priors else ParameterSpace(model).draws(rng, count))


def sampler_for(
    arm: Arm,
    question: Question,
    seed: list[int],
    effort: Effort,
    progress: Progress,
    draws: int = 0,
    *,
    priors: bool = True,
) -> Sampler:
    """The arm's sampler, under so many draws, or at its parameters' usual values."""
    model, own_seed = arm.model, [*seed, bool(draws)]
    if isinstance(model, Model) and draws and model.covariance is None:
        parameters = drawn_parameters(model, np.random.default_rng([*seed, 2]), draws)
        # Even an arm with nothing to draw goes side by side, so that its individuals are those of the others.
        parameters = parameters or {"(draw)": np.zeros(draws)}
        return ModelSampler([model], arm.covariates, question, own_seed, progress.add_events, parameters)
    versions = drawn_versions(model, [*seed, 2], draws, priors=priors) if draws else [model]
    if isinstance(model, Model):
        models = [version for version in versions if isinstance(version, Model)]
        return ModelSampler(models, arm.covariates, question, own_seed, progress.add_events)
    systems = [version for version in versions if isinstance(version, System)]
    return SystemSampler(systems, question, own_seed, progress.add_events, effort.engine, effort.threads)
