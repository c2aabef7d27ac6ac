import io

import pytest

from smpsim import SmpsimError, SmpsimWarning, read_paths

TABLE = """time,status,arm,age,smoker,seen on
3,1,A,40,TRUE,13/01/2024
5,0,B,,FALSE,02/02/2024
8,1,A,70,FALSE,01/03/2024
9,1,B,65,TRUE,20/12/2023
"""


def times(where):
    return read_paths(io.StringIO(TABLE), where=where).stop.tolist()


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("ARM == 'A'", [3, 8]),
        ("arm == 'B' or age > 50", [5, 8, 9]),
        ("not smoker", [5, 8]),
        ("`seen on` >= '2024-02-02'", [5, 8]),
    ],
)
def test_the_chosen_rows(where, kept):
    assert times(where) == kept


@pytest.mark.parametrize(
    ("where", "doubt", "kept"),
    [("age != 40", "left out 1 row for which a missing", [8, 9]), ("arm != 'a'", "names 'a'", [3, 5, 8, 9])],
)
def test_a_doubtful_choice(where, doubt, kept):
    with pytest.warns(SmpsimWarning, match=doubt):
        assert times(where) == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [("arm == A", "in quotes"), ("age", "a condition"), ("arm == 'C'", "'A', 'B'"), ("", "empty")],
)
def test_a_faulty_choice(where, message):
    with pytest.raises(SmpsimError, match=message):
        times(where)


def test_choosing_outages_warns_of_the_assets_that_vanish():
    log = io.StringIO("id,start,stop,kind\nA,1,2,seal\nA,4,5,motor\nB,3,4,motor\n")
    with pytest.warns(SmpsimWarning, match="none of 1 more"):
        read_paths(log, window=(0, 9), where="kind == 'seal'")
