import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smpsim import SmpsimError, SmpsimWarning, read_paths

CLEAN = "1,a,b,0,2 1,b,a,2,3 1,a,d,3,7 2,a,b,0,4 2,b,,4,5.5"
LAYOUTS = ["smpsim", "etm", "mstate", "survival", "msm"]


def read(text, **options):
    return read_paths(io.StringIO("\n".join(text.split())), **options)


@pytest.mark.parametrize(
    ("layout", "text", "options"),
    [
        ("smpsim", "Patient,From,To,entry,exit " + CLEAN, {}),
        ("smpsim", "subject,from,to,tstart,tstop " + CLEAN.replace(",,", ",NA,"), {}),
        (
            "smpsim",
            "who,x,y,t0,t1 " + CLEAN.replace(",,", ",99,"),
            {"censored": 99, "columns": {"id": "who", "from": "x", "to": "y", "start": "t0", "stop": "T1"}},
        ),
        ("smpsim", "id,from,to,start,duration 1,a,b,0,2 1,b,a,2,1 1,a,d,3,4 2,a,b,0,4 2,b,,4,1.5", {}),
        ("etm", "id,from,to,time 2,b,cens,5.5 1,a,b,2 1,a,d,7 1,b,a,3 2,a,b,4", {}),
        ("etm", "id,from,to,time 1,a,b,2 1,b,a,3 1,a,d,7 2,a,b,4 2,b,cens,5.5", {}),
        (
            "mstate",
            "id,from,to,trans,Tstart,Tstop,time,status 1,a,b,1,0,2,2,1 1,a,d,2,0,2,2,0 "
            "1,b,a,3,2,3,1,1 1,a,b,1,3,7,4,0 "
            "1,a,d,2,3,7,4,1 2,a,b,1,0,4,4,1 2,a,d,2,0,4,4,0 2,b,a,3,4,5.5,1.5,0",
            {},
        ),
        (
            "survival",
            "id,tstart,tstop,event,istate 1,0,1,censor,a 1,1,2,b,a 1,2,3,a,b 1,3,7,d,a 2,0,4,b,a "
            "2,4,5,censor,b 2,5,5.5,censor,b",
            {},
        ),
        ("msm", "id,time,state 1,0,a 1,1,a 1,2,b 1,3,a 1,7,d 2,0,a 2,4,b 2,5.5,b", {}),
        ("msm", "id,time,state 2,5.5,cens 2,4,b 1,0,a 1,2,b 1,3,a 1,7,d 2,0,a", {}),
        ("durations", "id,from,to,duration 1,a,b,2 2,a,b,4 1,b,a,1 1,a,d,4 2,b,,1.5", {}),
        (
            "durations",
            "id,state.h,state.j,time 1,a,b,2 1,b,a,1 1,a,d,4 2,a,b,4 2,b,b,1.5",
            {"censored": "same"},
        ),
    ],
)
def test_every_layout_gives_the_same_paths(paths_of, layout, text, options):
    paths = read(text, **options)
    assert paths == paths_of(CLEAN)
    assert paths.notes[0].startswith(f"{layout} layout")
    assert ("exact transition times" in paths.notes[0]) == (layout == "msm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,from,to,start,stop 1,a,b,0,2 1,b,d,2,1", "row 3: time runs backwards"),
        ("id,from,to,start,stop 1,a,b,0,2 1,b,d,1,3", "row 3: .*overlaps the one in row 2"),
        ("id,from,to,start,stop 1,a,b,0,2 1,a,b,0,2", "row 3: .*overlaps"),
        ("id,from,to,start,stop 1,a,b,0,2 1,b,d,2.5,3", "row 3: .*gap"),
        ("id,from,to,start,stop 1,a,b,0,2 1,a,d,2,3", "row 3: from is 'a', but the last to"),
        ("id,from,to,start,stop 1,a,,0,2 1,a,d,2,3", "row 3: .*after being censored"),
        ("id,from,to,start,stop 1,a,b,0,x", "row 2: stop is 'x'"),
        ("id,from,to,start,stop 1,a,b,0,inf", "row 2: stop is 'inf'"),
        ("id,from,to,start,stop 1,a,b,0,1 ,a,b,0,1", "row 3: id is missing"),
        ("id,from,to,start,stop 1,,b,0,1", "row 2: from is missing"),
        ("id,from,to,start,stop 1,a,b,0,1,5 2,a,b,0,1", "row 2: 6 values under 5"),
        ("id,from,to,start,stop", "no rows"),
        ("id,from,to,start 1,a,b,0", 'columns={"stop": "NAME"}'),
        ("id,from,to,time 1,a,b,2 1,b,d,3", 'columns={"stop": "time"}.*columns={"duration": "time"}'),
        ("id,from,to,time 1,a,b,2 1,b,d,1 2,a,cens,3", "row 3: time runs backwards"),
        ("id,from,to,duration 1,a,b,2 1,b,b,3", 'censored="same"'),
        ("id,tstart,tstop,event,istate 1,0,1,0,1 2,0,1,2,1", 'censored="0"'),
        ("id,from,to,start,stop,status 1,a,b,0,2,0 2,a,b,0,2,1", 'columns={"status": ""}'),
        ("id,from,to,trans,Tstart,Tstop,status 1,a,b,1,0,2,1 1,a,c,2,0,2,1", "two transitions"),
        ("id,time,state 1,2,b 1,0,a 1,2,c", "Sort the rows"),
        ("patient,subject,time,state 1,1,0,a 1,1,1,b", 'columns={"id": "NAME"}'),
    ],
)
def test_a_fault_or_a_doubt_is_refused_with_its_cure(text, message):
    with pytest.raises(SmpsimError, match=message):
        read(text)


def test_options_settle_the_doubts():
    text = "id,from,to,time 1,a,b,2 1,b,b,3"
    assert read(text, columns={"stop": "time"}, censored="same").stop.tolist() == [2, 3]
    assert read(text, columns={"duration": "time"}, censored="none").stop.tolist() == [2, 5, 5]
    text = "id,from,to,start,stop,status 1,a,b,0,2,0 2,a,b,0,2,1"
    assert read(text, columns={"status": "status"}).dest.tolist() == [-1, 1]
    assert read(text, columns={"status": None}).covariates["status"].tolist() == [0, 1]


def test_a_path_that_ends_on_entry_to_a_transient_state_is_censored_there(paths_of):
    assert paths_of("1,a,b,0,1 2,a,b,0,1 2,b,d,1,2").first_passage().censored.tolist() == [True, False]


def test_ids_and_states_keep_their_identity(paths_of):
    assert paths_of("007,a,b,0,1 7,a,b,0,2").ids.tolist() == ["007", "7"]
    assert paths_of("1,1,2.0,0,1 1,2,,1,2").states == ("1", "2")
    with pytest.warns(SmpsimWarning, match="letter case"):
        assert len(paths_of("1,ill,Dead,0,1 2,ill,dead,0,1").absorbing) == 2


def test_covariates_are_the_columns_with_one_value_for_each_individual():
    paths = read("id,from,to,start,stop,arm,dose 1,a,b,0,1,x,1 1,b,d,1,2,,2 2,a,d,0,1,,3")
    assert {key: len(group) for key, group in paths.by("ARM").items()} == {"x": 1, None: 1}
    assert "dose" in paths.notes[-1]


@st.composite
def frames(draw):
    rows = []
    for who in range(draw(st.integers(1, 4))):
        state, now = draw(st.sampled_from("abc")), draw(st.sampled_from([0.0, 0.0, 2.5]))
        for step in range(draw(st.integers(0, 3)), -1, -1):
            dest = draw(st.sampled_from([x for x in "abc" if x != state] if step else ["d", None]))
            stop = now + draw(st.sampled_from([0.1, 1 / 3, 2.0]))
            rows.append((who, state, dest, now, stop, f"=a{who}"))
            state, now = dest, stop
    return pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop", "tag"])


@settings(max_examples=40)
@given(
    frames(), st.sampled_from(LAYOUTS), st.sampled_from([".csv", ".tsv.gz", ".parquet"]), st.integers(0, 99)
)
def test_each_written_layout_reads_back_in_any_order(tmp_path, frame, layout, ending, seed):
    paths = read_paths(frame, own_clock=True)
    paths.write(tmp_path / f"p{ending}", layout=layout)
    assert read_paths(tmp_path / f"p{ending}", own_clock=True) == paths
    assert (
        read_paths(
            paths.to_frame(layout=layout).sample(frac=1, random_state=seed), own_clock=True, read_as=layout
        )
        == paths
    )


@pytest.mark.filterwarnings("ignore::smpsim.SmpsimWarning")
@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_sojourns_of_length_zero_are_put_back_in_order(paths_of, layout):
    paths = paths_of("1,a,b,0,1 1,b,c,1,1 1,c,e,1,1 1,e,a,1,1 1,a,d,1,2 2,a,b,0,0 2,b,c,0,0 2,c,,0,3")
    for seed in range(5):
        assert read_paths(paths.to_frame(layout=layout).sample(frac=1, random_state=seed)) == paths


HEADERS = [
    "id,from,to,start,stop",
    "id,from,to,time",
    "id,time,state",
    "id,from,to,Tstart,Tstop,status",
    "id,tstart,tstop,event,istate",
]
CELLS = [
    "1",
    "1",
    "2",
    "0",
    "0",
    "a",
    "",
    "cens",
    "-1",
    "1e400",
    "1e308",
    "2,5",
    '"',
    "NA",
    "2020-01-31",
    "1/2/20",
    "é",
    ";",
]


@pytest.mark.filterwarnings("ignore::smpsim.SmpsimWarning")
@settings(max_examples=400)
@given(
    st.sampled_from(HEADERS),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=6, max_size=6), max_size=4),
    st.binary(max_size=2),
)
def test_any_table_gives_sound_paths_or_our_own_error(header, rows, noise):
    lines = [header, *(",".join(row[: header.count(",") + 1]) for row in rows)]
    try:
        paths = read_paths(io.BytesIO("\n".join(lines).encode() + noise), unit="days")
    except SmpsimError:
        return
    assert (paths.stop >= paths.start).all()
    assert read_paths(paths.to_frame(), censored="none").stop.tolist() == paths.stop.tolist()


@pytest.mark.filterwarnings("ignore::smpsim.SmpsimWarning")
@settings(max_examples=100)
@given(
    st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xff\xfe", b"sep=;\n"]),
    st.binary(max_size=40),
)
def test_noise_gives_our_own_error(mark, noise):
    with pytest.raises(SmpsimError):
        read_paths(io.BytesIO(mark + noise))
