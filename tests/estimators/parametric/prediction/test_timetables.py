"""Long-run answers where events follow a timetable, so that every run has the same phase."""

import pytest

from estimators import predict
from smpsim import Exponential, Fixed, Model, Part, Recurrence, RewardRate, SteadyState, System, Transition

# A service every 500 hours, whatever has failed in between.
SERVICED = Model(
    [
        Transition("up", "failed", Exponential(rate=1 / 80)),
        Transition("up", "service", Fixed(value="500 - time % 500")),
        Transition("failed", "up"),
        Transition("service", "up"),
    ],
    rewards={"cost": {"transitions": {"up:failed": 100, "up:service": 300}}},
)


@pytest.mark.parametrize(
    ("quantity", "truth"),
    [
        (Recurrence(state="service"), 500),
        (Recurrence(state="failed"), 80),
        (RewardRate("cost"), 100 / 80 + 300 / 500),
    ],
)
def test_a_rate_does_not_depend_on_the_phase_at_which_a_run_ends(quantity, truth):
    answer = predict(SERVICED, quantity, seed=1, precision=0.002)
    assert answer.estimate.item() == pytest.approx(truth, abs=4 * answer.se.item())
    assert 0 < answer.se.item() < 0.005 * truth


def test_a_precision_that_more_runs_cannot_reach_asks_for_whole_periods():
    service = Recurrence(state="service")
    assert "whole numbers of periods" in predict(SERVICED, service, seed=1, precision=1e-5).note[0]


def test_a_seasonal_mean_is_over_whole_years():
    # Little's law: the mean number present is the mean arrival rate times the mean stay.
    stay = Transition("in", "out", Exponential(rate=0.5))
    system = System([Part("guest", [stay], arrivals={"rate": [5, 1], "lasting": [90, 275]})])
    answer = predict(system, SteadyState(state="guest.in"), seed=1, precision=0.003)
    assert answer.estimate.item() == pytest.approx(2 * (5 * 90 + 275) / 365, abs=4 * answer.se.item())
