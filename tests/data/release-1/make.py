"""Writes this folder's files. It was run once, with commit 5885785 installed, and must not be run again."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
from recipes import MODELS, RUNS, own_study

import smpsim
from estimators import fit
from experiments import read_study

HERE = Path(__file__).parent


def half_finished(study, name):
    study.run(out=HERE / name, replications=6, report=False)
    first_half = set((HERE / name).rglob("*.parquet"))
    study.run(out=HERE / name, report=False)
    shutil.move(HERE / name / "summary.csv", HERE / f"{name}-summary.csv")
    for file in (HERE / name).rglob("*"):
        if file.is_file() and file not in first_half and file.name != "manifest.json":
            file.unlink()


if __name__ == "__main__":
    paths = smpsim.simulate(MODELS["effects"], 12, seed=1, until=9, covariates={"x": range(12), "site": "a"})
    for name, value in {"model": MODELS["every distribution"], "paths": paths}.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    paths.write(HERE / "paths.csv")
    fit(smpsim.read_paths(HERE.parents[2] / "examples/icu_ventilation.csv")).write(HERE / "fitted.toml")
    runs = [
        smpsim.simulate(MODELS[model], seed=7, engine=engine, **options)
        .to_frame()
        .iloc[:, :5]
        .tail(40)
        .assign(run=name, engine=engine)
        for name, (model, engines, options) in RUNS.items()
        for engine in engines
    ]
    pd.concat(runs).to_csv(HERE / "seeded.csv", index=False)
    half_finished(read_study(HERE / "study.toml"), "from-file")
    half_finished(own_study(), "from-python")
