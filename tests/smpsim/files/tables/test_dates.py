"""Columns of dates and timestamps."""

import io

import pandas as pd
import pytest

from smpsim import SmpsimError, read_paths


def log(first, second):
    return io.StringIO(f"id;date;state\n1;{first};a\n1;{second};b\n")


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("2024-02-01", "2024-03-13", 41),
        ("2024/2/1", "2024/3/13", 41),
        ("20240201", "20240313", 41),
        ("01/02/2024", "13/03/2024", 41),
        ("2/1/24", "3/13/24", 41),
        ("01.02.2024 06:00", "13.03.2024 18:00", 41.5),
        ("1 Feb 2024", "13 March 2024", 41),
        ("2024-02-01T00:00:00+01:00", "2024-02-02T11:00:00Z", 1.5),
    ],
)
def test_dates(first, second, days):
    assert read_paths(log(first, second), unit="days").duration.tolist() == [days]
    with pytest.raises(SmpsimError, match='unit="days"'):
        read_paths(log(first, second))


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(SmpsimError, match="date_order="):
        read_paths(log("01/02/2024", "03/04/2024"), unit="days")
    assert read_paths(log("01/02/2024", "03/04/2024"), unit="days", date_order="mdy").duration.tolist() == [
        62
    ]
    with pytest.raises(SmpsimError, match="one way"):
        read_paths(log("13/02/2024", "03/14/2024"), unit="days")


def test_timestamps_in_a_frame():
    frame = pd.DataFrame({"id": 1, "time": pd.to_datetime(["2024-01-01", "2024-01-03"]), "state": ["a", "b"]})
    assert read_paths(frame, unit="hours").duration.tolist() == [48]
