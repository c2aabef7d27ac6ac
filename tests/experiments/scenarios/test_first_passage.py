"""Studies of systems and of models with parameters, variables and named rewards."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import smpsim as s
from experiments import FirstPassage, Study, read_study
from smpsim import Transition as T

MACHINE = s.Model(
    [T("up", "down", s.Exponential(rate="fails")), T("down", "up", s.Exponential(rate=9))],
    parameters={"fails": 1, "price": 100},
    rewards={"cost": {"states": {"down": "price"}, "transitions": {"up:down": 5}, "discount": 0.1}},
)
STAGES = s.Model(
    [T("a", "b", s.Exponential(rate=1)), T("b", "c", s.Exponential(rate="speed * z"))],
    parameters={"speed": 2},
    variables={"z": {"dist": "gamma", "shape": 2, "rate": 2}},
)


def pair(repair=None):
    moves = [
        T("up", "down", s.Exponential(rate="fails")),
        T("down", "up", repair or s.Exponential(rate=3), needs="crew"),
    ]
    states = {"up": "pump.up >= 1", "down": True}
    return s.System(
        [s.Part("pump", moves, count=2)], resources={"crew": 1}, states=states, parameters={"fails": 1}
    )


def test_another_start_keeps_parameters_and_variables():
    scenario = FirstPassage(STAGES, 50, [0.5, 2], start="b", truth_size=40_000)
    paths = scenario.sample(np.random.default_rng(1))
    assert set(paths.initial) == {paths.states.index("b")}
    assert len(set(paths.covariates["z"])) == 50
    lomax = (1 + np.array([0.5, 2])) ** -2  # the gamma's Laplace transform at 2t
    assert (abs(scenario.truth - lomax) < 4 * scenario.truth_se).all()
    assert (scenario.truth_se < 1.05 * np.sqrt(lomax * (1 - lomax) / 40_000)).all()


def test_a_named_reward_is_written_out_for_the_estimators():
    scenario = FirstPassage(MACHINE, 200, [3], quantity="reward", reward="cost", until=3, set={"price": 50})
    assert dict(scenario.asked.reward) == {"down": 50, "up:down": 5}
    # P(down at u) = (1 - exp(-10u)) / 10, and failures come at the rate P(up).
    whole, fading = (1 - np.exp(-0.3)) / 0.1, (1 - np.exp(-30.3)) / 10.1
    assert scenario.truth == pytest.approx([5 * whole + 45 * (whole - fading) / 10], rel=1e-6)
    summary = Study([scenario], replications=20).run().summary()
    assert summary["method"].tolist() == ["semi-markov", "aalen-johansen"]
    assert (summary["bias"].abs() < 4 * summary["bias_mcse"]).all()


def test_a_reward_that_paths_do_not_show_is_refused():
    model = s.Model(
        STAGES.transitions, parameters={"speed": 2}, variables={"z": 1}, rewards={"r": {"states": {"a": "z"}}}
    )
    with pytest.raises(s.SmpsimError, match="depends on more than"):
        Study([FirstPassage(model, 10, [1], quantity="reward", reward="r")], ["aalen-johansen"])


def test_a_system_has_its_chains_truth_and_its_own_default_methods(tmp_path):
    scenario = FirstPassage(pair(), 40, [1, 2], target="down", until=2, engine="simpy", set={"fails": 0.5})
    chain = np.array([[-1, 1], [3, -3.5]])
    assert scenario.truth == pytest.approx([linalg.expm(chain * t)[0].sum() for t in (1, 2)], rel=1e-6)
    assert FirstPassage(pair(), 5, [1], quantity="occupancy", until=1).usual_methods == ["aalen-johansen"]
    study = Study([pickle.loads(pickle.dumps(scenario))], replications=12)
    here, there = study.run().summary(), study.run(workers=2, out=tmp_path, report=False).summary()
    pd.testing.assert_frame_equal(here, there)
    assert set(here["method"]) == {"kaplan-meier"}
    assert (here["bias"].abs() < 4 * here["bias_mcse"]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": "down"}, "until="),
        ({"until": 1}, "target="),
        ({"until": 1, "target": "down", "start": "up"}, "takes no start="),
        ({"until": 1, "quantity": "occupancy", "state": "pump.up"}, "pump.up"),
        ({"until": 1, "target": "down", "visits": [0, 1]}, "takes no visits="),
    ],
)
def test_what_a_system_cannot_do_is_refused(keys, message):
    with pytest.raises(s.SmpsimError, match=message):
        FirstPassage(pair(), 5, [1], **keys)


def study_of(folder, model, scenario):
    s.write_model(model, folder / "model.toml")
    (folder / "study.toml").write_text(
        f'replications = 2\n[[scenario]]\nmodel = "model.toml"\nn = 9\n{scenario}'
    )
    return read_study(folder / "study.toml")


def test_a_grid_over_parameters(tmp_path):
    keys = 'times = [1]\ntarget = "down"\nuntil = 2\n'
    for grid, label in (("{ fails = [1, 2] }", "fails"), ("{ set.fails = [1, 2] }", "set.fails")):
        summary = study_of(tmp_path, MACHINE, f"{keys}grid = {grid}").run().summary()
        assert summary["truth"].tolist() == pytest.approx(np.exp(-summary[label]))
    with pytest.raises(s.SmpsimError, match="fails"):
        study_of(tmp_path, MACHINE, keys + "grid = { fials = [1] }")
    with pytest.raises(s.SmpsimError, match="both set and grid"):
        study_of(tmp_path, MACHINE, keys + "set = { fails = 1 }\ngrid = { fails = [1] }")
    of_system = (
        study_of(tmp_path, pair(), keys + 'engine = "simpy"\ngrid = { fails = [1, 2] }').run().summary()
    )
    assert of_system["truth"][0] > of_system["truth"][1]


def test_a_folder_refuses_a_change_in_any_new_key(tmp_path):
    def run(model=MACHINE, **keys):
        scenario = FirstPassage(model, 8, [1], target="down", until=1, **keys)
        Study([scenario], ["kaplan-meier"], replications=2).run(out=tmp_path, report=False)

    run()
    run()
    other = s.Model(MACHINE.transitions, parameters={"fails": 1, "price": 99}, rewards=MACHINE.rewards)
    for keys in ({"set": {"price": 1}}, {"cluster_size": {"site": 2}}, {"model": other}, {"model": pair()}):
        with pytest.raises(s.SmpsimError, match="holds a different study"):
            run(**keys)


def test_a_systems_runs_on_dask(tmp_path):
    from distributed import Client, LocalCluster

    study = Study([FirstPassage(pair(), 10, [1], target="down", until=1, engine="simpy")], replications=6)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(study.run(executor=client).summary(), study.run().summary())
