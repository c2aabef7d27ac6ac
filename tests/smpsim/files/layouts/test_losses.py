"""Clusters, gaps, categories and partial sojourns are written, or the writer says what is lost."""

import io

import pandas as pd
import pytest

from smpsim import SmpsimWarning, read_paths
from smpsim.errors import LeftOutWarning


def read(text, **options):
    return read_paths(io.StringIO(text.replace(" ", "\n")), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,time,state A,0,up A,4,unobserved A,6,up A,7,down A,8,up A,9,up", {}),
        (
            "id,state,start,stop A,up,0,4 A,off,4,6 A,up,6,7 A,down,7,8 A,up,8,9",
            {"censored": "off", "read_as": "stays"},
        ),
        ("id,from,to,start,stop A,up,,0,4 A,up,down,6,7 A,down,up,7,8 A,up,,8,9", {}),
        ("id,start,stop,status A,4,6,unobserved A,7,8,", {"window": (0, 9), "columns": {"status": "status"}}),
    ],
)
def test_a_gap_is_no_time_at_risk_and_is_read_back(tmp_path, text, options):
    paths = read(text, **options)
    assert paths.duration.tolist() == [4, 1, 1, 1]
    assert paths.resumes.tolist() == paths.in_service.tolist() == [False, True]
    with pytest.warns(SmpsimWarning, match="delayed_entry="):
        paths.write(tmp_path / "paths.csv")
    again = read_paths(tmp_path / "paths.csv")
    assert again == paths
    assert again.resumes.tolist() == [False, True]
    with pytest.warns(SmpsimWarning) as caught:
        paths.write(tmp_path / "paths.csv", layout="msm")
    assert "cannot mark an unobserved gap" in str(caught[-1].message)


def test_clusters_are_written_as_a_column(tmp_path):
    paths = read("id,time,status 1,4,1 1,5,1 2,6,0 2,7,1", read_as="lifetimes", cluster="id")
    with pytest.warns(SmpsimWarning, match='cluster="cluster"'):
        paths.write(tmp_path / "eyes.csv")
    assert read_paths(tmp_path / "eyes.csv", cluster="cluster").clusters.tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("flag", ["--in-service", "--new"])
def test_convert_names_the_flag_to_give_again(cli, tmp_path, flag):
    (tmp_path / "log.csv").write_text("id,start,stop\nA,3,4\n")
    assert f"does not record {flag}." in cli("convert", "log.csv", "--window", "0,9", flag).err


def test_parquet_keeps_the_order_of_categories(tmp_path):
    stage = pd.Categorical([3, 1, 2], [3, 2, 1, 0])
    paths = read_paths(pd.DataFrame({"time": [4, 5, 6], "status": [1, 0, 1], "stage": stage}))
    assert paths.categories["stage"] == (3, 2, 1)
    paths.write(tmp_path / "paths.parquet")
    assert read_paths(tmp_path / "paths.parquet").categories["stage"] == (3, 2, 1)
    with pytest.warns(SmpsimWarning, match="cannot mark stage"):
        paths.write(tmp_path / "paths.csv")


def test_python_warns_of_rows_that_hold_too_little():
    with pytest.warns(LeftOutWarning, match="left out 1 individual with a single visit"):
        read("id,time,state 1,0,a 1,2,b 2,0,a", read_as="visits")


def test_visits_before_entry_are_not_used():
    visits = read("id,time,state,since 1,0,a,2 1,2,a,2 1,5,b,2", read_as="visits", columns={"entry": "since"})
    assert visits.time.tolist() == [2, 5]
    assert visits.delayed_entry
