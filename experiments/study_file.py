"""Read a study from a TOML file."""

import inspect
import os
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from experiments.catalog import make_method
from experiments.harness.methods import as_methods
from experiments.scenarios.custom import Scenario
from experiments.scenarios.first_passage import FirstPassage
from experiments.scenarios.stress_strength import StressStrength
from experiments.study import Study, with_source
from smpsim import checks
from smpsim.errors import SmpsimError, located, unknown
from smpsim.files.settings.model_file import distribution_from, read_model
from smpsim.files.settings.toml_file import read_settings, tables
from smpsim.files.settings.user_code import is_reference, load_object
from smpsim.model.model import Model
from smpsim.model.system import System

_TYPES = {"first-passage": FirstPassage, "stress-strength": StressStrength}
_OPTIONS = ("replications", "levels", "seed", "power")
_GRID_KEYS = ("n", "n1", "n2", "r", "family")


def read_study(file: str | os.PathLike[str]) -> Study:
    """Read a study from a TOML file. Any Python file that the study names is run.

    Parameters
    ----------
    file : path
        The study file.

    Returns
    -------
    Study

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "study.toml")
    ...     _ = file.write_text('methods = ["asymptotic"]\\nscenario = [{ n1 = [10, 30], r = 0.9 }]')
    ...     read_study(file)
    Study: 2 scenarios, 1,000 replications, methods asymptotic
    """
    settings, folder = read_settings(file), Path(file).expanduser().parent
    with located(file):
        checks.keys(settings, ["scenario"], ["methods", *_OPTIONS])
        scenarios = []
        for number, table in enumerate(tables(settings, "scenario"), 1):
            with located(f"scenario {number}"):
                scenarios += _scenarios(table, folder)
        methods: dict[str, Any] = {}
        for entry in checks.sequence("methods", settings["methods"]) if "methods" in settings else ():
            name, method = _method(entry, folder)
            if methods.setdefault(name, method) is not method:
                raise SmpsimError(
                    f'two methods are called {name!r}. Rename one: {{ method = "...", name = "..." }}.'
                )
        options = {key: settings[key] for key in _OPTIONS if key in settings}
        study = Study(scenarios, methods or None, **options)
    return with_source(study, file=str(Path(file).expanduser().resolve()))


def _value(value: Any, folder: Path) -> Any:
    """A key's value as an object: a table with `dist` is a distribution, and "file.py:name" is loaded."""
    if isinstance(value, dict) and "dist" in value:
        return distribution_from(value, folder)
    return load_object(value, folder) if is_reference(value) else value


def _method(entry: Any, folder: Path) -> tuple[str, Any]:
    """The name and the method for an entry of `methods`."""
    options = dict(entry) if isinstance(entry, dict) else {"method": entry}
    checks.keys(options, ["method"], options)
    kind, name = options.pop("method"), options.pop("name", None)
    method = make_method(kind, {key: _value(value, folder) for key, value in options.items()}, folder)
    return str(name or as_methods([method], str)[0].name), method


@dataclass(frozen=True)
class _Relabelled:
    """A scenario under the labels that the file gives it."""

    scenario: Any
    labels: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "scenario":
            raise AttributeError(name)
        return getattr(self.scenario, name)


def _scenarios(table: dict[str, Any], folder: Path) -> list[Any]:
    """The scenarios of a [[scenario]] table: one for each combination of its grid's values."""
    kind = table.pop("type", "stress-strength" if table.keys() & {"n1", "r", "family"} else "first-passage")
    if not is_reference(kind) and str(kind) not in _TYPES:
        raise unknown("type of scenario", kind, _TYPES)
    maker = _TYPES.get(kind) or load_object(kind, folder)
    if not callable(maker):
        raise SmpsimError(f"{kind} must be a class or a function.")
    grid = table.pop("grid", {})
    checks.keys(grid, [], grid if isinstance(grid, dict) else [])
    grid |= {key: table.pop(key) for key in _GRID_KEYS if isinstance(table.get(key), list)}
    if kind == "first-passage" and isinstance(table.get("model"), str):
        table.setdefault("name", Path(table["model"]).stem)
    if kind == "first-passage" and isinstance(grid.get("set"), dict):
        grid |= {f"set.{name}": values for name, values in grid.pop("set").items()}
    scenarios, models = [], dict[str, Model | System]()
    for values in product(*(checks.sequence(key, values) for key, values in grid.items())):
        point = dict(zip(grid, values, strict=True))
        options = {key: _value(value, folder) for key, value in (table | point).items()}
        if kind == "first-passage":
            if isinstance(file := options.get("model"), str):
                options["model"] = models[file] = models.get(file) or read_model(_path(folder, file))
            if isinstance(options.get("covariates"), str):
                options["covariates"] = _path(folder, options["covariates"])
            _gather_settings(options, point)
        scenario, named = _build(maker, options)
        own = getattr(scenario, "labels", None) or {}
        own = dict(own() if callable(own) else own)
        labels = named | own | named | {key: value for key, value in point.items() if key not in own}
        scenarios.append(scenario if labels == own else _Relabelled(scenario, labels))
    return scenarios


def _path(folder: Path, file: str) -> Path:
    return folder / file.replace("\\", "/")


def _gather_settings(options: dict[str, Any], point: dict[str, Any]) -> None:
    """Move the grid's keys that name the model's parameters, variables or covariates into the option `set`.

    One that has the name of a scenario's own key is written `set.name`.
    """
    model = options.get("model")
    if not isinstance(model, Model | System):
        return
    own, names = inspect.signature(FirstPassage).parameters, [*model.parameters, *model.variables]
    if isinstance(model, Model):
        names += model.covariates
    else:
        for part in model.parts:
            declared = [*part.model.parameters, *part.model.variables]
            names += [*declared, *(f"{part.name}.{name}" for name in declared)]
    for key in point:
        if key in own and key in names and f"set.{key}" not in point and key not in _GRID_KEYS:
            raise SmpsimError(
                f"{key} is a key of a scenario, and the model has that name too. For the model's, write "
                f"set.{key} in the grid; for the scenario's, rename the model's."
            )
        if key not in own:
            name = key.removeprefix("set.")
            if name == key and key not in names:
                raise unknown("key or parameter", key, [*own, *names])
            given = dict(checks.mapping("set", options.get("set"), "{beta = 0.5}"))
            if name in given:
                raise SmpsimError(f"{name} is in both set and grid. Leave it out of one.")
            options["set"] = given | {name: options.pop(key)}


def _build(maker: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Call a scenario's class or function. Also returns a label for `name`, if `maker` does not take it."""
    parameters = inspect.signature(maker).parameters
    named = {"scenario": options.pop("name")} if "name" in options and "name" not in parameters else {}
    if "rng" not in parameters:
        return checks.construct(maker, options), named
    truth, times = options.get("truth", 0), options.get("times")  # a missing truth is refused below
    for_truth = inspect.signature(truth).parameters if callable(truth) else ()
    checks.keys(options, ["truth"], [*parameters, *for_truth, "times"])
    if callable(truth):  # of the grid's values, and of the scenario's other keys
        truth = checks.construct(truth, {key: value for key, value in options.items() if key in for_truth})
    sample = partial(maker, **{key: value for key, value in options.items() if key in parameters})
    return Scenario(sample, truth=truth, times=times), named or {"scenario": maker.__name__}
