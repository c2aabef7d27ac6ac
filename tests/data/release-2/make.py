"""Writes this folder's files. It was run once, with commit 8fd0448 installed, and must not be run again."""

import pickle
import runpy
import shutil
from importlib import import_module
from pathlib import Path

import pandas as pd

from experiments import read_study

HERE = Path(__file__).parent
RECIPES = runpy.run_path(str(HERE / "recipes.py"))
PACKAGES = ("smpsim", "estimators", "experiments")
MODULES = [*PACKAGES, "smpsim.exact", "smpsim.plot", "smpsim.quantities", "estimators.stress_strength"]
PUBLIC = [getattr(module, name) for module in map(import_module, MODULES) for name in module.__all__]


def half_finished(study, name):
    study.run(out=HERE / name, replications=6, report=False, workers=1)
    first_half = set((HERE / name).rglob("*.parquet"))
    study.run(out=HERE / name, report=False, workers=1)
    shutil.move(HERE / name / "summary.csv", HERE / f"{name}-summary.csv")
    for file in (HERE / name).rglob("*"):
        if file.is_file() and file not in first_half and file.name != "manifest.json":
            file.unlink()


def homes():
    """The module that defined each public function or class, and each class in the pickles."""
    found = {(value.__module__, value.__name__) for value in PUBLIC if callable(value)}

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    with (HERE / "objects.pickle").open("rb") as file:
        Recorder(file).load()
    return sorted(f"{module} {name}\n" for module, name in found if module.startswith(PACKAGES))


if __name__ == "__main__":
    objects = RECIPES["objects"]()
    (HERE / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    (HERE / "homes.txt").write_text("".join(homes()))
    objects["paths"].write(HERE / "paths.csv")
    objects["paths"].write(HERE / "paths.parquet")
    objects["visits"].write(HERE / "visits.csv")
    for name, fitted in objects["fits"].items():
        fitted.write(HERE / f"{name}.toml")
    pd.concat(
        fitted.predict([1, 3], covariates=RECIPES["PROFILE"]).to_frame().assign(fit=name)
        if name != "spline"
        else fitted.predict([1, 3]).to_frame().assign(fit=name)
        for name, fitted in objects["fits"].items()
    )[["fit", "estimate", "se", "lower", "upper"]].to_csv(HERE / "predictions.csv", index=False)
    rows = [
        (run, engine, *RECIPES["digest"](run, engine))
        for run, (_, engines, _) in RECIPES["RUNS"].items()
        for engine in engines
    ]
    columns = ["run", "engine", "rows", "states", "offsets", "times"]
    pd.DataFrame(rows, columns=columns).to_csv(HERE / "seeded.csv", index=False)
    half_finished(read_study(HERE / "study.toml"), "study")
    half_finished(read_study(HERE / "stress.toml"), "stress")
    half_finished(RECIPES["own_study"](), "from-python")
