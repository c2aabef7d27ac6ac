"""Setting a parameter changes the model, or gets a warning."""

import warnings

import pytest

import smpsim as s
from estimators import predict
from smpsim import Transition as T

ONE = s.Exponential(rate=1)
CYCLE = [T("up", "down", ONE), T("down", "up", ONE)]


def unread(model, settings):
    """The warnings of unread parameters that a simulation with these settings gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        s.simulate(model, 1, until=1, seed=1, set=settings)
    return {str(warning.message) for warning in caught if "no expression reads" in str(warning.message)}


def system(part=None, **keys):
    keys = {"parameters": {"k": 1}, "states": {"up": "unit.up", "down": True}} | keys
    return s.System([s.Part("unit", **{"transitions": CYCLE} | (part or {}))], **keys)


@pytest.mark.parametrize("model", [s.Model(CYCLE, parameters={"k": 1}), system()], ids=["model", "system"])
def test_every_way_of_asking_warns_of_a_parameter_that_nothing_reads(model):
    assert len(unread(model, {"k": 2})) == 1
    with pytest.warns(s.SmpsimWarning, match="no expression reads the parameter k"):
        predict(model, s.SteadyState(state="up"), set={"k": 2})
    with pytest.warns(s.SmpsimWarning, match="no expression reads the parameter k"):
        s.exact.solve(model, s.SteadyState(state="up"), set={"k": 2})


@pytest.mark.parametrize(
    "model",
    [
        s.Model([T("up", "down", s.Exponential(rate="k"))], parameters={"k": 1}),
        s.Model([T("up", "down", ONE, effects={"k": 0.5})], parameters={"k": 1}),
        s.Model(CYCLE, parameters={"k": 1}, variables={"age": "k"}),
        s.Model(CYCLE, parameters={"k": 1}, rewards={"cost": {"states": {"up": "k"}}}),
        system({"count": "k"}),
        system({"arrivals": {"rate": "k"}}),
        system({"arrivals": s.Exponential(rate="k")}),
        system({"transitions": [T("up", "down", ONE, speed="k")]}),
        system(states={"up": "unit.up >= k", "down": True}),
        system({"transitions": [T("up", "down", ONE, needs="crew")]}, resources={"crew": "k"}),
        system(rewards={"cost": {"states": {"up": "k"}}}),
    ],
)
def test_a_parameter_may_be_read_anywhere(model):
    assert not unread(model, {"k": 2})


def test_one_parts_parameter_is_not_read_by_another_part():
    reader = s.Part("a", [T("up", "down", s.Exponential(rate="k"))], parameters={"k": 1})
    both = s.System([reader, s.Part("b", CYCLE, parameters={"k": 1})], states={"up": "a.up", "down": True})
    assert not unread(both, {"k": 2})
    assert not unread(both, {"a.k": 2})
    assert len(unread(both, {"b.k": 2})) == 1
