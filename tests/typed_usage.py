"""A user's program, which `make lint` checks with mypy. It fails if a public result loses its type."""

from pathlib import Path
from typing import assert_type

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

import smpsim
from estimators import Estimate, Fit, KaplanMeier, fit
from experiments import FirstPassage, Results, Scenario, Study
from smpsim import Exponential, Model, Paths, Transition, Visits, Weibull, read_paths, simulate


def simulating_and_reading(file: Path, table: pd.DataFrame) -> None:
    model = Model([Transition("up", "down", Weibull(shape=2, scale=1))])
    paths = assert_type(simulate(model, 10, seed=1, censor=Exponential(rate=1)), Paths)
    assert_type(simulate(model, 10, visits=[0, 1, 2]), Visits)
    assert_type(paths.to_frame(), pd.DataFrame)
    assert_type(paths.first_passage("down").time, NDArray[np.float64])
    assert_type(smpsim.exact.survival(model, [1, 2]), NDArray[np.float64])
    assert_type(smpsim.plot.lanes(paths), Figure)

    assert_type(read_paths(file, read_as="lifetimes", columns={"time": "hours"}, event=[1, 2]), Paths)
    assert_type(read_paths(table, read_as="visits", exact="dead"), Visits)
    assert_type(read_paths("data.csv", window=(0, 8760)), Paths | Visits)  # the table decides which


def estimating(paths: Paths) -> None:
    assert_type(KaplanMeier().estimate(paths, [1, 2]), Estimate)
    fitted = assert_type(fit(paths, dist="weibull"), Fit)
    assert_type(fitted.model, Model)
    assert_type(fitted.predict([1, 2]), Estimate)


def studying(model: Model) -> None:
    scenarios = [FirstPassage(model, 20, [1]), Scenario(lambda rng: rng.normal(size=9), truth=0)]
    results = assert_type(Study(scenarios, ["kaplan-meier"]).run(), Results)
    assert_type(results.summary(), pd.DataFrame)


def mistakes(model: Model) -> None:
    """Strict mypy reports an ignore comment that is not needed, so each line must stay an error."""
    simulate(model, 10, untill=5)  # type: ignore[call-overload]
    read_paths("data.csv", delayed_entry="yes")  # type: ignore[call-overload]
    Weibull(shape="2", scale=1)  # type: ignore[arg-type]
