"""Monte Carlo studies: does an interval cover as often as it claims?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.regression import Difference, LogRank, Regression
    from experiments.results.results import Results, read_results
    from experiments.scenarios.custom import Scenario
    from experiments.scenarios.first_passage import FirstPassage
    from experiments.scenarios.stress_strength import StressStrength
    from experiments.study import Study
    from experiments.study_file import read_study

__all__ = [
    "Difference",
    "FirstPassage",
    "LogRank",
    "Regression",
    "Results",
    "Scenario",
    "StressStrength",
    "Study",
    "read_results",
    "read_study",
]

# Imported on first use, so that the command's help does not wait for NumPy and pandas.
_HOMES = {
    "Difference": "regression",
    "FirstPassage": "scenarios.first_passage",
    "LogRank": "regression",
    "Regression": "regression",
    "Results": "results.results",
    "Scenario": "scenarios.custom",
    "StressStrength": "scenarios.stress_strength",
    "Study": "study",
    "read_results": "results.results",
    "read_study": "study_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
