"""The header and the separator come from the structure, and the rows round the data are never data."""

import io
import re
import shlex

import pytest

from smpsim import SmpsimError, SmpsimWarning, read_paths


def read(text, **options):
    return read_paths(io.StringIO(text.replace("/", "\n")), **options)


@pytest.mark.parametrize(
    "text",
    [
        "Unit,north//hours,failed/3,1/5,0/8,1",
        "Test of one unit, with status/hours,failed/3,1/5,0/8,1",
        "hours,failed,site/3,1,start/5,0,end/8,1,source",
        "Run time of unit;failed/3,0;1/5,0;0/8,0;1",
        "name hours failed/A 3,0 1/B 5,0 0/C 8,0 1",
        "Time to end of unit/3/5+/8",
        'hours,failed,"Note/(free text)"/3,1,a/5,0,b/8,1,c',
        "id,time,failed,weight/,-,,kg/1,3,1,70/2,5,0,80/3,8,1,90",
        "id,time,failed/(tag),,/A,3,1/B,5,0/C,8,1",
        "time,failed/(h),/3,1/5,0/8,1",
        "time,failed/Running time,Did it break?/3,1/5,0/8,1",
    ],
)
def test_the_header_is_found(text):
    paths = read(text)
    assert paths.stop.tolist() == [3, 5, 8]
    assert (paths.dest >= 0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "footer", ["Exported 3 May", "/Source: CMMS,,", "* estimated", "All times are in hours"]
)
def test_a_footer_is_counted_but_an_asset_that_never_failed_stays(footer):
    with pytest.warns(SmpsimWarning, match="left out 1 row of a footer"):
        paths = read(f"id,start,stop/Pump 1,2,3/Pump 2/{footer}", window=(0, 9))
    assert paths.ids.tolist() == ["Pump 1", "Pump 2"]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("id,time,status/A,3,1/B,5,0/C,9,1/Grand total:,17,2", 5),
        ("id,time,status/A,3,1/B,5,0/C,9,1/Mean,5.7,1/Exported 3 May", 5),
        ("time,status/3,1/5,0/9,1/17,2", 5),
        ("id,time,status/1,5,1/2,3,1/3,4,0/Alle,12,2", 5),
        ("id,time,status/A,3,1/B,5,0/North total,8,1/C,9,1/D,2,1/E,4,0", 4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*footer")
def test_a_total_is_refused(text, row):
    with pytest.raises(SmpsimError, match=f"row {row}"):
        read(text)


def test_a_word_like_total_may_be_a_value():
    assert len(read("joint,time,status/Total,3,1/Partial,5,0/Total,9,1/Total hip,7,0")) == 4


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("Serial No.,time,status/A,3,1/B,5,0/Total,8,1", "--where"),
        ("time,status,No. of units (n)/3,1,2/5,0,7", "--column"),
        ("USUBJID,End point,time,status/A,OS,3,1/A,PFS,2,1/B,OS,5,0/B,PFS,5,0", "--where"),
    ],
)
def test_a_suggested_option_can_be_pasted(cli, tmp_path, text, flag):
    (tmp_path / "data.csv").write_text(text.replace("/", "\n"))
    suggestion = re.search(rf"""{flag} (?:'[^']*'|"[^"]*")+""", cli("convert", "data.csv").err)[0]
    assert "`" not in re.sub("'[^']*'", "", suggestion)  # a shell would run it
    again = cli("convert", "data.csv", *shlex.split(suggestion))
    assert again.code == 0
    assert "Warning" not in again.err


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,time,status/,3,1/,5,0", {}),
        ("time,status/3,/5,", {}),
        ("id,time,state/1,0,/1,5,", {}),
        ("time,status,site/3,1,/5,0,", {"cluster": "site"}),
    ],
)
def test_an_empty_column_is_said_to_be_empty(text, options):
    with pytest.raises(SmpsimError, match=r"the column \w+ is empty"):
        read(text, **options)


def test_an_odd_last_asset_may_be_a_footer():
    with pytest.warns(SmpsimWarning, match="row 4 .'Fin'. is taken as an asset"):
        read("id,start,stop/P1,2,3/P2,,/Fin", window=(0, 9))
