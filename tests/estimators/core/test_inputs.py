"""Every method honours or refuses each feature of the data, and says what it leaves out."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimators import KaplanMeier, analyse, fit
from estimators.catalog import BY_NAME
from estimators.core.inputs import ANY_SAMPLE, REFUSALS
from smpsim import Exponential, Model, SmpsimError, SmpsimWarning, Transition, Weibull, read_paths, simulate
from smpsim.errors import LeftOutWarning

WEARS = Transition("up", "down", Weibull(shape=2, scale=1))
MODEL = Model(
    [WEARS, Transition("down", "up", Exponential(rate=3)), Transition("down", "dead", Exponential(rate=1))]
)
PATHS = simulate(MODEL, 60, seed=1)
WITH_FEATURE = {
    "since": (PATHS, 1.0),
    "counts": (replace(PATHS, counts=np.arange(60) % 3 + 1), None),
    "clusters": (replace(PATHS, clusters=np.arange(60) // 2), None),
    "weights": (replace(PATHS, weights=np.arange(60) % 3 + 0.5), None),
    "in_service": (replace(PATHS, in_service=np.ones(60, dtype=bool)), None),
    "delayed_entry": (replace(PATHS, origin=PATHS.stop[PATHS.offsets[:-1]] / 2, delayed_entry=True), None),
    "visits": (simulate(MODEL, 60, seed=1, visits=[0, 1, 2, 3, 4]), None),
}


@pytest.mark.parametrize("feature", REFUSALS)
@pytest.mark.parametrize("name", BY_NAME)
def test_a_feature_is_declared_and_shows_or_else_is_refused(name, feature):
    options = {"dist": "exponential"} if name == "parametric" else {}
    data, since = WITH_FEATURE[feature]
    plain = BY_NAME[name](**options).estimate(PATHS, [3], seed=1).to_frame()
    if (name, feature) == ("parametric", "visits"):
        options["allow"] = "up:down,down:up,down:dead"
    method = BY_NAME[name](**options)
    result = method.estimate(data, [3], seed=1, since=since).to_frame()
    if (name, feature) == ("markov-mle", "in_service"):  # with no memory, an age does not matter
        assert result.equals(plain)
    elif feature in method.honours | ANY_SAMPLE:
        assert not result.equals(plain)
    else:
        assert result["estimate"].isna().all()
        others = "kaplan-meier, aalen-johansen, semi-markov or parametric"
        assert result["note"][0] == REFUSALS[feature].format(name=name, others=others)


def test_missing_values_are_never_a_group(cli, root):
    run = cli(
        "estimate",
        root / "tests/data/faults/missing_group.csv",
        "--by",
        "arm",
        "--times",
        7,
        "--method",
        "kaplan-meier",
        "--format",
        "csv",
    )
    table = pd.read_csv(io.StringIO(run.out))
    assert table["arm"].tolist() == ["A", "B"]
    assert table["estimate"].tolist() == pytest.approx([2 / 3, 1 / 2])
    assert run.err.count("left out 2 individuals with no arm") == 1


def test_python_takes_a_table_and_warns_of_what_it_leaves_out(root):
    table = pd.read_csv(root / "tests/data/faults/missing_group.csv")
    assert KaplanMeier().estimate(table, [4]).estimate == pytest.approx(6 / 7)
    with pytest.warns(SmpsimWarning, match="left out 2 individuals with no arm"):
        assert list(analyse(table, times=[7], by="arm").estimates) == [("A",), ("B",)]
    with pytest.warns(SmpsimWarning, match="left out 2 individuals with no arm"):
        ratio = fit(table, dist="exponential", effects="arm").ratios()["ratio"]
    assert ratio[0] == pytest.approx((2 / 17) / (2 / 17))


def test_an_empty_column_is_called_empty():
    paths = replace(PATHS, covariates={"arm": np.full(60, np.nan)})
    with pytest.raises(SmpsimError, match="arm is empty"):
        analyse(paths, times=[1], by="arm")
    with pytest.raises(SmpsimError, match="arm is empty"):
        fit(paths, effects="arm")


def test_a_categorical_of_numbers_is_a_category_in_its_own_order():
    dose = pd.Categorical([10, 10, 10, 5, 5, 20, 20], categories=[20, 5, 10, 40])
    paths = read_paths(pd.DataFrame({"time": [1, 2, 3, 4, 6, 1, 1], "status": 1, "dose": dose}))
    assert [float(key) for (key,) in analyse(paths, times=[1], by="dose").estimates] == [20, 5, 10]
    ratios = fit(paths, dist="exponential", effects="dose").ratios()
    assert ratios["effect"].tolist() == ["dose[5]", "dose[10]"]
    assert ratios["ratio"].tolist() == pytest.approx([0.2, 0.5])


def test_options_of_a_method_that_was_not_chosen_are_refused():
    with pytest.raises(SmpsimError, match='method="parametric"'):
        analyse(PATHS, times=[1], parametric={"dist": "gamma"})


def test_a_table_warns_of_rows_that_only_its_notes_mention():
    table = pd.DataFrame({"time": [1, 2, 3], "status": [1, 1, 0], "count": [4, 0, 5]})
    with pytest.warns(LeftOutWarning, match="left out 1 path with a count of 0"):
        KaplanMeier().estimate(table, [1])


def test_a_table_with_rows_left_out_warns_once():
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6], "time": [0, 3] * 5 + [0]})
    table["state"] = ["up", "down"] * 5 + ["up"]
    with pytest.warns(LeftOutWarning, match="left out 1 individual") as caught:
        KaplanMeier().estimate(table, [1])
    assert len(caught) == 1
