"""Files that were once misread in silence. The values are worked by hand, unless a comment names R."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest

FAULTS = Path(__file__).parents[2] / "data/faults"


@pytest.fixture
def run(cli):
    def run_on_fault(line):
        command, file, *options = shlex.split(line)
        form = [] if command == "convert" else ["--format", "csv"]
        method = ["--method", "kaplan-meier"] if "--times" in options and "--quantity" not in options else []
        return cli(command, FAULTS / file, *options, *form, *method)

    return run_on_fault


def table(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("fit intervals_with_entry.csv --column entry=entry", {"shape": 1.12149, "scale": 4.54006}),
        ("fit intervals_with_status.csv --column status=status", {"shape": 2.12249, "scale": 8.71212}),  # R
        ("fit blank_then_known.csv --dist cox --effects marker", {"marker": -0.510745}),  # R
    ],
)
def test_a_fit_uses_what_was_given(run, line, expected):
    fitted = table(run(line)).set_index("parameter")["estimate"]
    assert {name: fitted[name] for name in expected} == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("line", "estimate", "said"),
    [
        ("suffix_cnsr.csv --column time=OSTIME --column status=OSCNSR --times 9", 5 / 9, "'1' censored"),
        ("two_endpoints.csv --column time=AVAL --times 8", 0.5, "--where \"PARAMCD == 'OS'\""),
        (
            "two_endpoints.csv --column time=AVAL --times 8 --where \"PARAMCD == 'OS'\"",
            0.75,
            "left out 4 rows",
        ),
        ("two_eyes.csv --times 8 --read-as lifetimes --cluster id", 0.5, "8 individuals"),
        ("misspelt_status.csv --times 9", 5 / 12, "row 4: status 'suspnded' resembles 'suspended'"),
        ("misspelt_status.csv --times 9 --censored suspnded", 5 / 9, "6 individuals"),
        (
            "spaced_header.csv --times 1000 --column 'status=State F or S' --column 'count=Number in State'",
            33 / 36,
            "36 individuals",
        ),
        *((f"six.{ending} --times 9", 5 / 9, "6 individuals") for ending in ("dta", "sav", "xpt", "rds")),
    ],
)
def test_an_estimate_is_right_or_comes_with_its_doubt(run, line, estimate, said):
    result = run(f"estimate {line}")
    assert table(result)["estimate"].tolist() == pytest.approx([estimate])
    assert said in result.err


@pytest.mark.parametrize(
    ("line", "refused", "said"),
    [
        ("estimate two_eyes.csv --times 8", None, "--read-as lifetimes with --cluster id"),
        ("estimate word_in_a_row.csv --column time=nothing", True, "age, futime, event"),
        ("estimate total_row.csv --quantity entries --times 6", True, "row 7 begins with 'Total'"),
        ("convert overlapping_orders.csv --window 0,500", True, "--merge-overlaps"),
        ("convert footer.csv --window 0,100", False, "left out 1 row of a footer, from row 5"),
        (
            "convert wide_ties.csv --first well --reach ill=ill,ill_s --reach dead=dead,dead_s",
            False,
            "--ties",
        ),
        (
            "stress-strength group_in_capitals.csv --group kind --value value --stress load --strength cap "
            "--status status",
            False,
            "left out 1 row, from row 5, whose kind is 'Load'",
        ),
    ],
)
def test_the_message_names_the_row_or_the_cure(run, line, refused, said):
    result = run(line)
    assert said in result.err
    assert refused is None or (result.code == 2) == refused


@pytest.mark.parametrize(
    ("line", "who", "sojourns"),
    [
        (
            "outages_with_entry.csv --window 0,500 --column entry=commissioned --column status=finished",
            "B",
            "up,down,200,350 down,up,350,360 up,down,360,480 down,,480,500",
        ),
        (
            "overlapping_orders.csv --window 0,500 --merge-overlaps",
            "A",
            "up,down,0,100 down,up,100,118 up,down,118,300 down,up,300,320 up,,320,500",
        ),
        (
            "wide_ties.csv --first well --reach ill=ill,ill_s --reach dead=dead,dead_s --ties last",
            3,
            "well,dead,0,5",
        ),
        ("clock_change.csv --unit hours", 1, "up,down,0,3.5 down,up,3.5,6 up,,6,12"),
    ],
)
def test_the_sojourns_of_one_individual(run, line, who, sojourns):
    rows = table(run(f"convert {line}")).fillna("").query("id == @who")[["from", "to", "start", "stop"]]
    assert " ".join(f"{a},{b},{start:g},{stop:g}" for a, b, start, stop in rows.to_numpy()) == sojourns


@pytest.mark.parametrize("file", ["header_on_two_lines.csv", "footer.csv"])
def test_text_round_the_table_is_no_asset(run, file):
    assert set(table(run(f"convert {file} --window 0,100"))["id"]) == {"A"}


def test_a_status_word_in_a_row_does_not_make_it_the_header(run):
    assert table(run("convert word_in_a_row.csv"))["stop"].tolist() == [1197, 28, 85, 231, 1271, 58]


def test_stress_and_strength_from_chosen_rows(run):
    line = "stress-strength group_in_capitals.csv --group kind --value value --stress load --strength cap"
    chosen = run(f"{line} --status status --where 'value < 6'")
    assert "3 stresses, 3 strengths (1 censored); --where left out 1 row" in chosen.err
