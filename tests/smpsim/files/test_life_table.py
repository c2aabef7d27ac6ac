import io

import numpy as np
import pytest

from smpsim import SmpsimError, read_life_table


def table(rows, **options):
    return read_life_table(io.StringIO("\n".join(rows.split())), **options)


@pytest.mark.parametrize(
    "rows",
    [
        "age,qx 0,0.1 1,0.2 2,0.5 3,1",
        "x,lx 0,1000 1,900 2,720 3,360",
        "Age;qx;Lx 0;0,1;950 1;0,2;810 2;0,5;540",
        f"age,mx 0,{-np.log(0.9)} 1,{-np.log(0.8)} 2+,{np.log(2)}",
    ],
)
def test_each_form_of_a_table_gives_its_survivors(rows):
    assert table(rows).survival(np.array([1.0, 2, 3, 4])) == pytest.approx([0.9, 0.72, 0.36, 0.18])


def test_a_probability_covers_its_whole_age_group():
    lives = table("age,nqx <1,0.1 1-4,0.2 5-9,0.5 10+,1")
    assert lives.survival(np.array([1.0, 5, 10])) == pytest.approx([0.9, 0.72, 0.36])


def test_one_of_several_tables_must_be_chosen():
    rows = "sex,age,mx F,0,0.1 F,1,0.2 M,0,0.3 M,1,0.4"
    assert table(rows, where="sex == 'M'").rates == (0.3, 0.4)
    with pytest.raises(SmpsimError, match="where="):
        table(rows)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("age,mortality 0,0.1 1,0.2", "probability=, rate= or survivors="),
        ("age,qx 0,4.5 1,6.1", "per 1,000"),
        ("age,lx 0,100 1,120 2,50", "never rise"),
        ("age,qx 0,0.1 old,0.2 2,0.3", "no age"),
    ],
)
def test_a_doubtful_table_is_refused(rows, words):
    with pytest.raises(SmpsimError, match=words):
        table(rows)


def test_annual_probabilities_in_a_table_by_decades_get_a_warning():
    with pytest.warns(UserWarning, match="live to 120"):
        table("age,qx 50,0.004 60,0.01 70,0.025 80,0.07 90,0.18")
