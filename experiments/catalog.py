"""The built-in methods by name, for the command line and study files."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from estimators.catalog import BY_NAME
from smpsim import checks
from smpsim.errors import unknown
from smpsim.files.settings.user_code import is_reference, load_object


def stress_strength_methods() -> dict[str, type]:
    from estimators import stress_strength as methods

    classes = (
        methods.Generalized,
        methods.Asymptotic,
        methods.PercentileBootstrap,
        methods.TBootstrap,
        methods.BayesGamma,
        methods.BayesMixed,
        methods.Nonparametric,
        methods.ProfileLikelihood,
    )
    return {method.name: method for method in classes}


def regression_methods() -> dict[str, type]:
    from experiments.regression import Difference, LogRank, Regression

    return {Regression.name: Regression, LogRank.name: LogRank, Difference.name: Difference}


def make_method(
    name: str, options: Mapping[str, object], folder: Path, among: Mapping[str, Any] | None = None
) -> Any:
    """A built-in method, or a user's "file.py:name", with its options."""
    if is_reference(name):
        method = load_object(name, folder)
    else:
        among = among or dict(BY_NAME) | regression_methods() | stress_strength_methods()
        if not isinstance(name, str) or name.lower() not in among:
            raise unknown("method", name, among)
        method = among[name.lower()]
    if isinstance(method, type):
        return checks.construct(method, options)
    return partial(method, **options) if options else method
