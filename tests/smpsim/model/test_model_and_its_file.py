import dataclasses
import pickle

import pytest

from smpsim import (
    Exponential,
    Model,
    PhaseType,
    SmpsimError,
    Transition,
    Weibull,
    read_model,
    simulate,
    write_model,
)

ONE = Exponential(rate=1)
FILE = 'start = "a"\n[[transition]]\nfrom = "a"\nto = "b"\n'
FILE += 'sojourn = { dist = "weibull", shape = 2, scale = 3 }\n'


def test_a_model_is_an_immutable_value():
    model = Model([Transition(1, 0, ONE)], start=1)
    simulate(model, 1)
    assert model == Model([Transition("1", "0", ONE)], start={"1": 1}) == pickle.loads(pickle.dumps(model))
    assert hash(model) == hash(Model([Transition(1.0, 0, ONE)]))
    assert model.absorbing == ("0",)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.start = "0"
    with pytest.raises(TypeError):
        model.start["0"] = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Model([Transition("a", "b", ONE, prob=0.5), Transition("a", "c", ONE, prob=0.4)]),
            "'a' sum to 0.9",
        ),
        (lambda: Model([Transition("a", "b", ONE, prob=0.5), Transition("a", "c", ONE)]), "every transition"),
        (lambda: Model([Transition("well", "b", ONE)], start="wel"), "Did you mean 'well'"),
        (lambda: Model([Transition("a", "b", ONE)], start="b"), "absorbing"),
        (lambda: Model([Transition("a", "b", ONE)], start={"a": 0.5}), "start sum to 0.5"),
        (lambda: Model([Transition("a", "b", ONE)], capacity={"a": 0}), "capacity of 'a'"),
        (lambda: Transition("a", "b", ONE, prob=1, effects={"x": 1}), "a -> b: effects"),
        (lambda: Transition("a", "b", lambda rng, size: 1, clock="forward"), "survival"),
        (lambda: Model([Transition(i, i + 1, ONE) for i in range(200)]), "limit of 200"),
    ],
)
def test_a_bad_model_is_refused_by_name(make, message):
    with pytest.raises(SmpsimError, match=message):
        make()


def test_a_written_model_reads_back(tmp_path):
    model = Model(
        [
            Transition(
                'a "x"', "病", Weibull(shape=1 / 3, scale=1e-7), effects={"age group": -0.5}, clock="forward"
            ),
            Transition("病", "c", PhaseType(probs=[1, 0], rates=[[-2, 1], [0, -1]]), prob=1),
        ],
        start={'a "x"': 0.25, "病": 0.75},
        capacity={"病": 2},
    )
    write_model(model, tmp_path / "m.toml")
    assert read_model(tmp_path / "m.toml") == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes(FILE.replace("\n", "\r\n").encode(encoding))
    assert read_model(tmp_path / "m.toml") == Model([Transition("a", "b", Weibull(shape=2, scale=3))])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("start", "strat", "Did you mean 'start'"),
        ("weibull", "weibul", r"transition 1 \(a -> b\).*Did you mean 'weibull'"),
        ("scale", "scael", "Did you mean 'scale'"),
        (", scale = 3", "", "'scale' is missing"),
        ("= 2", "= nan", "shape must be a finite"),
        ("[[transition]]", "[transition]", "double brackets"),
        ('"b"', "b", "not valid TOML"),
        ("start", "format = 4\nstart", "Upgrade"),
    ],
)
def test_a_bad_model_file_is_refused_by_key(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(FILE.replace(old, new))
    with pytest.raises(SmpsimError, match=f"m.toml.*{message}"):
        read_model(tmp_path / "m.toml")


def test_a_model_file_names_a_users_distribution(tmp_path):
    (tmp_path / "estimators.py").write_text("def always(rng, size, value):\n    return [value] * size\n")
    (tmp_path / "m.toml").write_text(
        FILE.replace('"weibull", shape = 2, scale = 3', '"estimators.py:always", value = 4')
    )
    assert simulate(read_model(tmp_path / "m.toml"), 2).stop.tolist() == [4, 4]
