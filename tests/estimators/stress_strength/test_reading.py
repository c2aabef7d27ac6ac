"""Reading two samples from a table."""

import io

import pytest

import smpsim as s
from estimators import stress_strength as ss


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2 0,3", "row 3: column a is '0'"),
        ("1,2 2,-3", "row 3: column b is '-3'"),
        ("1,2 x,3", "row 3: column a is 'x'"),
        ("1,2 ,3", "column a .*1 of the two"),
        ("1,2 1,3", r"column a \(rows 2 to 3\) has no spread"),
    ],
)
def test_bad_data_are_refused_by_column_and_row(rows, message):
    with pytest.raises(s.SmpsimError, match=message):
        ss.read_samples(
            io.StringIO("a,b\n" + "\n".join(rows.split())), stress="a", strength="b", positive=True
        )


def test_columns_may_differ_in_length():
    samples = ss.read_samples(
        io.StringIO("Load;Capacity\n1,5;3\n2;4,5\n;5\n"), stress="load", strength="capacity"
    )
    assert (samples.stress.tolist(), samples.strength.tolist()) == ([1.5, 2], [3, 4.5, 5])
