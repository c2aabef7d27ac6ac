import pandas as pd
import pytest

from smpsim import SmpsimError, SmpsimWarning, read_paths


def hours(start, stop):
    return read_paths(
        pd.DataFrame({"state": ["up"], "start": [start], "stop": [stop]}), unit="hours"
    ).duration[0]


@pytest.mark.parametrize(
    ("start", "stop", "expected"),
    [
        ("2025-03-30 01:00 CET", "2025-03-30 04:00 CEST", 2),
        ("2025-10-26 00:30 BST", "2025-10-26 03:00 GMT", 3.5),
        ("Nov 1, 2025 11:00 PM CDT", "Nov 2, 2025 3:00 AM CST", 5),
        ("2025-11-02 01:00 IST", "2025-11-02 03:00 IST", 2),
        ("2025-11-02T01:00-04:00", "2025-11-02T01:00-05:00", 1),
    ],
)
def test_elapsed_time_across_a_change_of_the_clocks(start, stop, expected):
    assert hours(start, stop) == expected


def test_a_zone_in_doubt():
    with pytest.raises(SmpsimError, match=r"IST .* Write offsets"):
        hours("2025-11-02 01:00 IST", "2025-11-02 03:00 UTC")
    with pytest.warns(SmpsimWarning, match="stop has no time zone"):
        hours("2025-11-02 01:00 EDT", "2025-11-03 03:00")


@pytest.mark.parametrize("typed", [False, True])
def test_a_window_is_in_the_zone_of_the_table(typed):
    log = pd.DataFrame({"start": ["2025-06-01 03:00-04:00"], "stop": ["2025-06-01 05:00-04:00"]})
    if typed:
        log = log.apply(lambda column: pd.to_datetime(column).dt.tz_convert("America/New_York"))
    assert read_paths(log, window=("2025-06-01", "2025-06-02"), unit="hours").stop.tolist() == [3, 5, 24]
