"""A system, or a model with memory, inside the user's own SimPy environment."""

import pytest
import simpy

from smpsim import Fixed, Model, Part, Population, SmpsimError, System, Transition


@pytest.fixture
def plant():
    steps = [
        Transition("up", "down", Fixed(value=10)),
        Transition("down", "up", when="stock > 0", sets={"stock": "stock - 1"}),
    ]
    return System(
        [Part("pump", steps, count=2)], states={"up": "pump.up == 2", "down": True}, variables={"stock": 1}
    )


def test_the_users_process_reads_the_counts_and_steers_the_system(plant):
    env = simpy.Environment(initial_time=100)
    pumps, seen = Population(env, plant), []

    def buyer():
        yield env.timeout(13)
        seen.append((pumps.value("pump.down"), pumps.value("stock")))
        pumps.change("stock", 5)

    env.process(buyer())
    env.run(until=115)
    assert seen == [(1, 0)]
    assert pumps.value("stock") == 4
    frame = pumps.paths().to_frame()
    assert frame[["from", "start", "stop"]].to_numpy().tolist() == [
        ["up", 100, 110],
        ["down", 110, 113],
        ["up", 113, 115],
    ]


def test_an_unknown_name_is_refused(plant):
    pumps = Population(simpy.Environment(), plant)
    with pytest.raises(SmpsimError, match=r"pump\.down"):
        pumps.value("pump.dwn")
    with pytest.raises(SmpsimError, match="stock"):
        pumps.change("pump.up", 1)


def test_a_model_with_memory_keeps_its_variables():
    env = simpy.Environment()
    model = Model([Transition("a", "a", Fixed(value="n"), sets={"n": "n + 1"})], variables={"n": 1})
    people = Population(env, model, 1)
    env.run(until=7)
    assert people.paths().to_frame()[["stop", "n"]].to_numpy().tolist() == [[1, 1], [3, 2], [6, 3], [7, 4]]
