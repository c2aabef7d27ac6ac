"""Small deterministic systems whose events were worked out by hand, on both engines."""

from functools import partial

import numpy as np
import pytest

from smpsim import Fixed, Part, SmpsimError, System, Transition, simulate
from smpsim.simulation.systems.one_run import one_run


def after(time, source, dest, **keys):
    return Transition(source, dest, Fixed(value=time), **keys)


def events(system, until, record=None, *, engine, columns=("id", "to", "stop")):
    """The completed sojourns of one run, in order of time."""
    frame = simulate(system, 1, until=until, engine=engine, record=record).to_frame()
    frame = frame[frame["to"].notna()].sort_values(["stop", "id"], kind="stable").round(9)
    return [tuple(row) for row in frame[list(columns)].astype(object).to_numpy()]


@pytest.fixture(params=["simpy", "compiled"])
def log(request):
    return partial(events, engine=request.param)


def test_a_queue_is_first_come_first_served_and_records_the_waits(log):
    pumps = Part("pump", [after(10, "up", "down"), after(3, "down", "done", needs="crew")], count=3)
    rows = log(System([pumps], resources={"crew": 1}), 30, "pump", columns=("id", "stop", "wait"))
    assert rows[3:] == [(1, 13, 0), (2, 16, 3), (3, 19, 6)]


def two_jobs(resource):
    low = Part("low", [after(5, "job", "done", needs="crew", priority=1)], count=2)
    high = Part("high", [after(2, "away", "job"), after(1, "job", "done", needs="crew")])
    return System([low, high], resources={"crew": resource})


def test_a_better_priority_goes_next_but_lets_the_work_in_hand_finish(log):
    assert log(two_jobs(1), 20, "high")[-1] == (1, "done", 6)
    assert log(two_jobs(1), 20, "low") == [(1, "done", 5), (2, "done", 11)]


def test_work_that_is_pre_empted_resumes_before_later_work(log):
    system = two_jobs({"size": 1, "preempt": True})
    assert log(system, 20, "high")[-1] == (1, "done", 3)
    assert log(system, 20, "low", columns=("id", "stop", "wait")) == [(1, 6, 1), (2, 11, 6)]


def test_work_that_outlasts_its_shift_resumes_in_the_next(log):
    jobs = Part("job", [after(6, "open", "done", needs="crew")], count=3)
    system = System([jobs], resources={"crew": {"size": [1, 0], "lasting": [8, 16]}})
    assert log(system, 100, "job") == [(1, "done", 6), (2, "done", 28), (3, "done", 50)]


def test_work_that_ends_with_its_shift_is_finished(log):
    jobs = Part("job", [after(8, "open", "done", needs="crew")], count=2)
    system = System([jobs], resources={"crew": {"size": [1, 0], "lasting": [8, 16]}})
    assert log(system, 100, "job") == [(1, "done", 8), (2, "done", 32)]


def test_other_transitions_run_during_a_wait(log):
    patients = Part("patient", [after(4, "ill", "home", needs="bed"), after(7, "ill", "dead")], count=3)
    rows = log(System([patients], resources={"bed": 1}), 20, "patient", columns=("id", "to", "stop", "wait"))
    assert rows == [(1, "home", 4, 0), (2, "dead", 7, 4), (3, "dead", 7, 7)]


def test_transitions_that_need_one_resource_share_a_unit(log):
    exits = [after(4, "ill", "home", needs="bed"), after(3, "ill", "theatre", needs="bed")]
    assert log(System([Part("p", exits, count=2)], resources={"bed": 1}), 9, "p") == [
        (1, "theatre", 3),
        (2, "theatre", 6),
    ]


def test_a_unit_is_given_back_when_the_condition_stops_holding(log):
    light = Part("light", [after(2, "on", "off"), after(10, "off", "again")])
    fussy = Part("fussy", [after(5, "job", "done", needs="crew", when="not light.off")])
    other = Part("other", [after(3, "job", "done", needs="crew")])
    system = System([fussy, other, light], resources={"crew": 1})
    assert log(system, 30, "other") == [(1, "done", 5)]
    assert log(system, 30, "fussy") == [(1, "done", 15)]


def test_a_survivor_takes_the_load_and_keeps_its_age(log):
    weak = Part("weak", [after(4, "up", "down")])
    strong = Part(
        "strong",
        [after(10, "up", "down", speed="1 + 2 * weak.down", sets={"age": "clock"})],
        variables={"age": 0},
    )
    assert log(System([weak, strong]), 20, "strong") == [(1, "down", 6)]


def test_sets_sees_the_operating_age_and_the_length_of_the_stay(log):
    light = Part("light", [after(2, "on", "off"), after(3, "off", "again")])
    first = after(
        4, "up", "down", when="not light.off", sets={"age": "clock", "stay": "sojourn", "old": "age"}
    )
    part = Part("a", [first, after(1, "down", "gone")], variables={"age": -1, "stay": 0, "old": 0})
    rows = log(System([light, part]), 20, "a", columns=("stop", "age", "stay", "old"))
    assert rows == [(7, -1, 0, 0), (8, 4, 7, -1)]


def test_every_part_reacts_to_a_common_cause_that_is_listed_last(log):
    pumps = Part("pump", [Transition("up", "down", when="shock.hit"), after(1, "down", "up")], count=2)
    shock = Part("shock", [after(5, "calm", "hit"), Transition("hit", "calm")])
    system = System([pumps, shock], states={"up": "pump.up", "down": True})
    assert log(system, 10.5) == [(1, "down", 5), (1, "up", 6), (1, "down", 10)]


def test_a_clock_that_has_run_out_fires_though_it_is_paused_in_that_instant(log):
    a = Part("a", [after(5, "up", "down", when="b.up")])
    b = Part("b", [after(5, "up", "down", when="a.up")])
    assert log(System([a, b]), 9, "b") == [(1, "down", 5)]


def test_a_switch_in_one_instant_leaves_no_sojourn_of_length_zero(log):
    units = Part("unit", [Transition("spare", "on", when="unit.on == 0"), after(3, "on", "failed")], count=3)
    assert log(System([units], states={"up": "unit.on", "down": True}), 20) == [(1, "down", 9)]


def test_parts_share_a_stock_that_is_refilled_after_a_lead_time(log):
    replace = Transition("down", "up", when="stock > 0", sets={"stock": "stock - 1"})
    pumps = Part("pump", [after(10, "up", "down"), replace], count=2)
    order = after(4, "idle", "idle", when="stock < 1", sets={"stock": "stock + 1"})
    system = System([pumps, Part("supplier", [order])], variables={"stock": 1})
    assert log(system, 15, "pump") == [(1, "down", 10), (1, "up", 10), (2, "down", 10), (2, "up", 14)]


def test_an_arrival_has_a_time_of_its_own(log):
    part = Part("job", [after(1, "new", "old"), after("time + 0.5", "old", "done")], arrivals=Fixed(value=10))
    rows = log(System([part]), 25, "job", columns=("id", "start", "stop"))
    assert rows == [(1, 10, 11), (1, 11, 12.5), (2, 20, 21), (2, 21, 22.5)]


def test_tests_on_a_grid_of_tenths_never_stall(log):
    part = Part("test", [after("0.1 - time % 0.1", "due", "due")])
    assert [stop for *_, stop in log(System([part]), 100.05, "test")] == [k / 10 for k in range(1, 1001)]


def test_times_that_differ_by_rounding_are_one_instant(log):
    a = Part("a", [after(0.1, "up", "half"), after(0.2, "half", "down")])
    b = Part("b", [after(0.3, "down", "up")])
    system = System([b, a], states={"both": "b.up and not a.down", "other": True})
    assert log(system, 1) == []


@pytest.mark.parametrize(
    ("transitions", "states", "words"),
    [
        (
            [Transition("x", "y", when="p.x"), Transition("y", "x", when="p.y")],
            {"any": True},
            ["p.x -> y", "p.y -> x"],
        ),
        ([after(1, "x", "y")], {"first": "p.x"}, ["time 1", "p.x = 0"]),
        ([after(1, "x", "y"), after("1 / p.x", "y", "z")], {"any": True}, ["y -> z", "p 1", "p.x = 0"]),
        ([after(1, "x", "y", speed="p.y - 1")], {"any": True}, ["x -> y", "speed", "p.y = 0"]),
        ([after(1, "x", "y", prob="p.x / 2"), after(1, "x", "z", prob=0.2)], {"any": True}, ["0.7", "p 1"]),
    ],
)
def test_a_fault_during_a_run_is_an_error_that_names_the_place(log, transitions, states, words):
    with pytest.raises(SmpsimError) as error:
        log(System([Part("p", transitions)], states=states), 5)
    assert [word for word in words if word not in str(error.value)] == [], error.value


def test_an_age_that_rounding_takes_past_its_period_leaves_no_time(log):
    # Three stays of 0.1 add up to a little over 0.3.
    unit = Part(
        "unit",
        [
            after(0.1, "up", "check", sets={"age": "age + sojourn"}),
            Transition("check", "up", when="age < 0.25"),
            Transition("check", "due", when="age >= 0.25"),
            after("0.3 - age", "due", "done"),
        ],
        variables={"age": 0},
    )
    assert log(System([unit]), 1, "unit")[-1] == (1, "done", 0.3)


def test_a_state_that_always_holds_must_be_last():
    pump = Part("pump", [after(1, "up", "down")])
    with pytest.raises(SmpsimError, match="state down always holds"):
        System([pump], states={"down": True, "up": "pump.up > 0"})


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_timeline_shows_the_first_run_of_its_seed(example, engine):
    system = example("two_of_three")
    seed = np.random.default_rng(5).integers(2**63, size=2).tolist()
    first = simulate(system, 3, until=5000, seed=5, engine=engine, record="pump").to_frame().query("run == 1")
    assert one_run(system, 5000, seed, engine).parts["pump"].stop == pytest.approx(first["stop"].to_numpy())
