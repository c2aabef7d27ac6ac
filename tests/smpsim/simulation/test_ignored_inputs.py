"""What a simulation cannot honour is reported."""

import numpy as np
import pytest

from smpsim import Exponential, Fixed, Model, SmpsimError, SmpsimWarning, Transition, simulate

ONE_STEP = Model([Transition("a", "b", Fixed(value=5))])


def test_a_capacity_on_a_state_with_several_ways_out_warns_every_time():
    exits = [Transition("ill", "home", Fixed(value=2)), Transition("ill", "dead", Fixed(value=3))]
    ward = Model(exits, capacity={"ill": 1})
    for _ in range(2):
        with pytest.warns(SmpsimWarning, match="nobody dies or gives up in the queue"):
            assert simulate(ward, 3).stop.tolist() == [2, 4, 6]


def test_arrivals_that_run_out_before_the_end_warn():
    with pytest.warns(SmpsimWarning, match="n = 3, the last individual arrives at 6, so nobody arrives"):
        simulate(ONE_STEP, 3, arrivals=Fixed(value=2), until=10)
    assert len(simulate(ONE_STEP, 30, arrivals=Fixed(value=2), until=11)) == 5


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (lambda person: person.covariates.update(dose=2), "dose"),
        (lambda person: setattr(person, "covariates", {}), "dose"),
        (lambda person: setattr(person, "state", "b"), "state"),
        (lambda person: setattr(person, "time", 3.0), "time"),
    ],
)
def test_a_hook_may_not_change_the_individual(edit, name):
    with pytest.raises(SmpsimError, match=f"changed {name} of individual 1"):
        simulate(ONE_STEP, 1, covariates={"dose": 1}, censor=edit)


def test_a_hook_may_keep_notes_of_its_own():
    def hook(person):
        person.covariates["seen"] = person.covariates.get("seen", 0) + 1
        return person.time if person.covariates["seen"] == 3 else None

    loop = Model([Transition("a", "a", Exponential(rate=1))])
    assert len(simulate(loop, 1, seed=1, covariates={"dose": np.nan}, censor=hook).stop) == 3
