"""The built-in methods by name, for the command line and study files."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from estimators.catalog import BY_NAME
from smpsim import checks
from smpsim.errors import unknown
from smpsim.files.settings.user_code import is_reference, load_object


def first_passage_methods() -> dict[str, Any]:
    return dict(BY_NAME)


def stress_strength_methods() -> dict[str, Any]:
    from estimators import stress_strength

    kinds = (
        "Generalized Asymptotic PercentileBootstrap TBootstrap BayesGamma BayesMixed Nonparametric "
        "ProfileLikelihood"
    )
    return _by_name(stress_strength, kinds)


def _by_name(package: Any, kinds: str) -> dict[str, Any]:
    return {getattr(package, kind).name: getattr(package, kind) for kind in kinds.split()}


def make_method(
    name: str, options: Mapping[str, Any], folder: Path, among: Mapping[str, Any] | None = None
) -> Any:
    """A built-in method, or a user's "file.py:name", with its options."""
    if is_reference(name):
        method = load_object(name, folder)
    else:
        among = among or first_passage_methods() | stress_strength_methods()
        if not isinstance(name, str) or name.lower() not in among:
            raise unknown("method", name, among)
        method = among[name.lower()]
    if isinstance(method, type):
        return checks.construct(method, options)
    return partial(method, **options) if options else method
