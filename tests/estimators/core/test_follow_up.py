"""Round times that span the follow-up."""

from estimators import (
    round_times,
)


def test_round_times_span_the_follow_up(icu):
    assert round_times(icu).tolist() == [10, 20, 30, 40]
