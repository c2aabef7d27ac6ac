"""Files as reliability engineers and biostatisticians have them give the right number, or a message."""

import io
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsim as s
from estimators import KaplanMeier, fit
from smpsim import SmpsimError, SmpsimWarning, read_paths
from smpsim import Transition as T

FAULTS = Path(__file__).parents[2] / "data/faults"


def read(text, **options):
    return read_paths(io.StringIO("\n".join(text.split()).replace("~", " ")), **options)


@pytest.mark.parametrize(
    ("command", "estimate", "warning"),
    [
        ("late_entry.csv --times 6", 0.2, "--own-clock.*--delayed-entry"),
        ("late_entry.csv --times 6 --own-clock", 0.2, None),
        ("late_entry.csv --times 6 --delayed-entry", 0.5, None),
        ("status_in_words.csv --times 5", 0.8, None),
        ("censored_column.csv --times 5", 0.8, None),
        ("censored_column.csv --times 5 --column status=censored", 0.8, None),
        ("lifetimes.csv --times 5", 0.8, None),
        ("counted.csv --times 350", 0.25, "--column count=count"),
        ("counted.csv --times 350 --column count=", 0.25, None),
        ("counted.csv --times 350 --column count=count", 0.99, None),
        ("accents.csv --target réglé --times 7", 0.25, None),
        ("lost_code.csv --times 5.5", 0.25, "--censored 99"),
        ("lost_code.csv --times 5.5 --censored 99", 1 / 3, "repeats the one before"),
        ("same_day.csv --target dead --times 4", 0.75, "individual 1 "),
        ("durations_as_times.csv --target scrapped --times 20", 0.5, "may be durations|are durations"),
        ("durations_as_times.csv --column duration=time --times 55", 0.5, None),
    ],
)
def test_the_known_faults(cli, command, estimate, warning):
    file, *options = command.split()
    run = cli("estimate", FAULTS / file, *options, "--method", "kaplan-meier", "--format", "csv")
    assert pd.read_csv(io.StringIO(run.out))["estimate"][0] == pytest.approx(estimate)
    assert re.search(f"Warning: .*({warning})", run.err) if warning else "Warning" not in run.err


def test_one_machine_and_its_outages():
    machine, plant = (
        read_paths(FAULTS / "one_machine.csv", unit="hours"),
        read_paths(FAULTS / "outages.csv", window="0,240"),
    )
    assert machine.duration.tolist() == [78, 6, 108, 18, 30]
    assert plant.duration.tolist() == [78, 6, 108, 18, 30, 100, 12, 128]
    assert [np.flatnonzero(one.dest < 0).tolist() for one in (machine, plant)] == [[4], [4, 7]]
    edges = read("asset,failed,restored A,5,12 A,20,22 A,22,25 A,38, B,, C,50,60", window=(10, 40))
    assert edges.to_frame()[["from", "stop"]].to_numpy().tolist() == [
        ["down", 12],
        ["up", 20],
        ["down", 25],
        ["up", 38],
        ["down", 40],
        ["up", 40],
        ["up", 40],
    ]
    dated = read("failed,restored 2025-03-02,2025-03-03", window="2025-03-01,2025-03-11", unit="days")
    assert dated.stop.tolist() == [1, 2, 10]


def test_a_falling_hazard():
    # R: flexsurvreg(Surv(stop, event) ~ 1, dist = "gompertz")
    paths = read_paths(FAULTS / "falling_hazard.csv")
    table = fit(paths, dist="gompertz").to_frame()
    assert [*table["estimate"], table["loglik"][0]] == pytest.approx(
        [-0.129464, 0.00382533, -45.352], rel=1e-5
    )
    assert fit(paths, dist="auto").to_frame()["dist"][0] == "gompertz"
    assert "weibull" in " ".join(fit(read("time,status 2,1 2,1 1,0"), dist="auto").notes)


def test_real_files(shared, root):
    engines = read_paths(root / "examples/valve_seats.csv")
    assert (len(engines), np.count_nonzero(engines.dest == 0), engines.notes[0]) == (
        41,
        48,
        "recurrent layout",
    )
    wide = read_paths(shared / "transplant_wide.csv", first=1, reach=["2=prtime,prstat", "3=rfstime,rfsstat"])
    assert wide == read_paths(shared / "transplant.csv")
    with pytest.warns(SmpsimWarning, match='read_as="visits"'):
        read_paths(shared / "heart_visits.csv")
    assert read_paths(shared / "heart_visits.csv", read_as="visits").pairs().loc["1"].tolist() == [
        1367,
        204,
        44,
        148,
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,status 2,2 3,1", {}, "event="),
        ("time,cens 2,0 3,1", {}, "both ways"),
        ("time,status 2,bearing 3,seal", {}, "censored="),
        ("time,status 2,1 3,", {}, "row 3: status is missing"),
        ("time,x 2,1 3,0", {}, 'columns={"status": "x"}'),
        ("time,status,n 2,1,5 3,0,40", {}, 'columns={"count": "n"}'),
        ("time,status,age_at_entry 70,1,65 80,0,61", {}, 'columns={"entry": "age_at_entry"}'),
        ("time,status,entry 7,1,65 8,0,61", {}, 'columns={"duration": "time"}'),
        ("id,start,stop,status 1,3,5,1 2,0,4,0", {}, "delayed_entry="),
        ("time,status,count 2,1,0.5", {}, "whole number"),
        ("id,time,status 1,30,1 1,5,0 2,9,0", {}, 'columns={"duration": "time"}'),
        ("id,start,stop,status 1,0,5,running 1,5,6,repair 1,6,9,running", {}, 'read_as="stays"'),
        ("asset,failed,restored A,1,2", {}, "window="),
        ("asset,failed,restored A,1,4 A,3,5", {"window": (0, 9)}, "row 3: .*overlaps"),
        (
            "id,ill,dead 1,2,5 2,3,",
            {"first": "well", "reach": {"ill": "ill", "dead": "dead"}},
            "row 3: nothing says how long",
        ),
        ("id,from,to,start,stop 1,a,#REF!,0,2", {}, "row 2: to is the spreadsheet error"),
        ("time,status 2,1", {"first": "a"}, "no use for first="),
    ],
)
def test_a_doubt_about_a_new_kind_of_file_is_refused(text, options, message):
    with pytest.raises(SmpsimError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,from,to,duration,cens 1,a,b,2,0 2,a,b,3,1", 'columns={"status": "cens"}'),
        ("id,from,to,duration,status 1,a,b,2,1 2,a,b,3,2", "event="),
        ("id,from,to,duration,status 1,ward,home,2,alive 2,ward,morgue,3,dead", "looks like a status"),
        ("id,from,to,duration,Zensiert 1,a,b,2,ja 2,a,b,3,nein", 'columns={"status": "Zensiert"}'),
        ("id,from,to,duration,entry_age 1,a,b,2,60 2,a,,3,70", 'columns={"entry": "entry_age"}'),
        ("id,from,to,duration 1,a,b,2 2,a,lost,3", 'censored="lost"'),
        ("id,time,state 1,0,a 1,1,a 1,2,a 1,3,b 2,0,a 2,1,a 2,2,b", 'read_as="visits"'),
        ("id,time,state 1,0,a 1,4,dead 1,9,dead 2,0,a 2,5,a", 'target="dead"'),
        ("id,time,status 1,5,1 1,9,1 2,4,1 2,7,0", 'read_as="recurrent"'),
        ("id,time,status 1,5,0 1,9,1 2,4,1 3,7,0", 'columns={"id": ""}'),
    ],
)
def test_a_doubt_about_a_file_with_a_usual_reading_is_a_warning(text, message):
    with pytest.warns(SmpsimWarning, match=message):
        read(text, own_clock=True)


@pytest.mark.parametrize(
    ("text", "options", "layout", "rows"),
    [
        ("time 2 3+", {}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("USUBJID,AVAL,CNSR x,2,0 y,3,2", {}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("Hours,State 2,F 3,S", {}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("time,status 2,2 3,1", {"event": 2}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("time,status 2,2 3,1", {"censored": 1}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("time,status 2,2 3,1 4,0", {}, "lifetimes", "1,alive,2,0,2 2,alive,1,0,3 3,alive,,0,4"),
        ("id,tstart,tstop,death 1,0,1,0 1,1,2,1 2,0,3,0", {}, "lifetimes", "1,alive,event,0,2 2,alive,,0,3"),
        ("id,tstart,tstop,event 1,0,1,1 1,1,2,0", {}, "recurrent", "1,at-risk,at-risk,0,1 1,at-risk,,1,2"),
        (
            "id,tstart,tstop,event 1,0,1,censor 1,1,2,ill 1,2,3,censor 1,3,5,dead 2,0,3,censor",
            {"first": "well"},
            "survival",
            "1,well,ill,0,2 1,ill,dead,2,5 2,well,,0,3",
        ),
        ("id,time,status 1,0,1 1,2,0 2,0,1 2,5,0", {}, "msm", "1,1,0,0,2 2,1,0,0,5"),
        ("id,state,duration 1,a,2 1,b,1 1,a,4", {}, "stays", "1,a,b,0,2 1,b,a,2,3 1,a,,3,7"),
        (
            "sample,strategy_id,patient_id,from,to,final,time_start,time_stop 1,1,1,1,2,1,0,2 "
            "2,1,1,1,1,1,0,3",
            {},
            "hesim",
            "1/1,1,2,0,2 2/1,1,,0,3",
        ),
        ("id,from,to,duration,status 1,a,b,2,dead 2,a,,3,alive", {}, "durations", "1,a,b,0,2 2,a,,0,3"),
        ("id,from,to,stop 1,a,ｂ,2 2,a,b,3+", {}, "etm", "1,a,ｂ,0,2 2,a,,0,3"),
    ],
)
def test_a_plain_file_is_read_with_no_warning(paths_of, text, options, layout, rows):
    paths, expected = read(text, **options), paths_of(rows).to_frame()
    assert paths.notes[0].startswith(f"{layout} layout")
    assert paths.to_frame()[list(expected)].replace("b", "ｂ").equals(expected.replace("b", "ｂ"))


def test_every_column_and_row_is_accounted_for():
    said = "; ".join(
        read("id,time,state,arm,dose 1,2,b,x,1 1,0,a,x,2 1,1,a,x,1 1,5,a,x,1 2,0,a,y,1", read_as="msm").notes
    )
    for part in (
        "arm (covariate)",
        "dose (varies)",
        "put 1 row in order",
        "merged 1 row",
        "left out 1 individual",
    ):
        assert part in said


SPELLINGS = [
    ("status", "1", "0"),
    ("event", "TRUE", "FALSE"),
    ("Dead", "yes", "no"),
    ("status", "Failed", "Suspended"),
    ("state", "F", "S"),
    ("event", "T", "F"),
    ("outcome", "dead", "alive"),
    ("censored", "0", "1"),
    ("CNSR", "0", "1"),
    ("is_censored", "F", "T"),
    ("status", "2", "1"),
    ("cens", "0", "1"),
    ("cens", "1", "0"),
    ("flag", "0", "1"),
    ("alive", "no", "yes"),
    ("why", "x", "censored"),
]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=8),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["time", "id time", "id start stop", "id from to start stop", "id from to duration"]),
)
def test_any_spelling_gives_the_same_estimate_or_a_message(rows, spelling, columns):
    times, happened = map(np.array, zip(*rows, (2, True), (10, False), strict=True))
    values = {"id": np.arange(len(times)), "from": "a", "to": "b", "start": 0}
    frame = pd.DataFrame({name: values.get(name, times) for name in columns.split()})
    frame[spelling[0]] = np.where(happened, *spelling[1:])
    expected = np.prod([1 - (happened & (times == t)).sum() / (times >= t).sum() for t in range(1, 6)])
    with suppress(SmpsimError, SmpsimWarning):
        assert KaplanMeier().estimate(read_paths(frame), [5]).estimate == pytest.approx([expected])


def exponential(*pairs):
    return s.Model([T(*pair.split("-"), s.Exponential(rate=1)) for pair in pairs])


GENERAL = exponential("a-b", "a-d", "b-a", "b-e")
SHAPES = {
    layout: (GENERAL, {})
    for layout in ("smpsim", "etm", "mstate", "survival", "msm", "durations", "hesim", "stays")
} | {
    "lifetimes": (exponential("alive-event"), {}),
    "recurrent": (s.Model([T("at-risk", "at-risk", s.Exponential(rate=1))]), {}),
    "outages": (exponential("up-down", "down-up"), {"window": (0, 2)}),
    "wide": (
        exponential("a-b", "a-d", "b-d"),
        {"first": "a", "reach": {"b": "b_time,b_status", "d": "d_time,d_status"}},
    ),
}


@settings(max_examples=150)
@given(
    st.sampled_from(list(SHAPES)),
    st.integers(0, 10**6),
    st.integers(1, 12),
    st.sampled_from(["plain", "counts", "late"]),
)
def test_any_layout_gives_the_same_paths_back(layout, seed, n, kind):
    (model, options), rng = SHAPES[layout], np.random.default_rng(seed)
    late = kind == "late" and layout not in ("outages", "wide")  # those have one starting state
    censor = None if layout == "outages" else s.Uniform(low=0.1, high=3)
    paths = s.simulate(
        model, n, seed=rng, until=2, censor=censor, entry=s.Empirical(values=[0, 0.5]) if late else None
    )
    if kind == "counts":
        paths, options = (
            replace(paths, counts=rng.integers(1, 9, n)),
            options | {"columns": {"count": "count"}},
        )
    frame = paths.to_frame(layout=layout)
    frame = frame if layout == "durations" else frame.sample(frac=1, random_state=seed)
    again = read_paths(frame, read_as=layout, delayed_entry=late, **options)
    expected, ours = paths.to_frame(), again.to_frame()
    pd.testing.assert_frame_equal(ours, expected, check_dtype=False)
    with suppress(SmpsimError, SmpsimWarning):  # unnamed, the layout is recognised or asked about
        assert read_paths(frame, delayed_entry=late, **options).stop == pytest.approx(paths.stop)


def days(first, second, **options):
    return read(f"id,date,state 1,{first},a 1,{second},b", unit="days", **options).duration[0]


def test_convert_numbers_the_states_and_keeps_origins(cli):
    arguments = ("convert", FAULTS / "late_entry.csv", "--delayed-entry", "--to", "msm")
    assert "--number-states" in cli(*arguments).err
    run = cli(*arguments, "--number-states")
    assert "1 = alive, 2 = dead" in run.err
    assert run.out.splitlines()[7:9] == ["4,3.0,1", "4,8.0,2"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "asset,failed,restored A,78,84 B,100,112 Total,,",
            {"window": (0, 240)},
            "row 4 begins with 'Total'",
        ),
        ("unit,hours,failed A,3,1 B,5,0 C,4,0 TOTAL,12,1", {}, "row 5 begins with 'TOTAL'"),
        ("state,start,end up,45717,45720.25 down,45720.25,45720.5", {"unit": "hours"}, "count days"),
        ("id,time 1,3 1,5 2,4", {}, "no column for 'status'"),
        ("id,ill_time,ill_status,dead_time,dead_status 1,2,1,3,1 2,4,0,4,0", {}, "reach="),
    ],
)
def test_what_a_spreadsheet_leaves_behind_is_named(text, options, message):
    with pytest.raises((SmpsimError, SmpsimWarning), match=message):
        read(text, **options)
