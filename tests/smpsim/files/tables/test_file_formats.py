"""Files as people save them."""

import gzip
import io

import openpyxl
import pandas as pd
import pytest

from smpsim import SmpsimError, limits, read_paths
from smpsim.files import raw
from smpsim.files.writing import write_frames

CLEAN = "id,from,to,start,stop\n1,é,b,0,1.5\n1,b,d,1.5,1200.25\n2,é,,0,3\n"
HEADER, *LINES = CLEAN.splitlines()
EXPECTED = read_paths(io.StringIO(CLEAN))
TEXTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands, continental": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands, quoted": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1200.25", '"1200,25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Ward 7, exported by date, time\n\n" + CLEAN,
    "padded title": "Ward 7,,,,\n,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2", "\n\n,,,,\n  \n2") + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "row numbers": f'"",{HEADER}\n' + "".join(f'"{i}",{line}\n' for i, line in enumerate(LINES, 1)),
    "write.table": (f"{HEADER}\n" + "".join(f'"{i}",{line}\n' for i, line in enumerate(LINES, 1)))
    .replace(",,", ",NA,")
    .replace(",", " "),
    "headers": CLEAN.replace(HEADER, " ID ,From, TO ,Start Time,STOP"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",é", ', "é"'),
    "reversed": "\n".join([HEADER, *LINES[::-1]]),
    **{missing: CLEAN.replace(",,", f",{missing},") for missing in ("NA", "n/a", "NULL", "NaN", ".", "#N/A")},
}
ENCODINGS = {name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")}
FORMS = (
    {name: text.encode() for name, text in TEXTS.items()}
    | ENCODINGS
    | {"gzip": gzip.compress(CLEAN.encode())}
)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_files_paths(tmp_path, form):
    (tmp_path / "file").write_bytes(FORMS[form])
    assert read_paths(tmp_path / "file") == EXPECTED


def test_frames_of_any_types():
    frame = pd.read_csv(io.StringIO(CLEAN))
    assert read_paths(frame) == read_paths(frame.set_index("id")) == EXPECTED
    assert (
        read_paths(frame.astype({"from": "category", "id": float, "stop": "float32", "start": str}))
        == EXPECTED
    )


def test_states_in_any_script():
    assert read_paths(io.StringIO(CLEAN.replace("é", "入院").replace(",b", ",мир"))).states == (
        "d",
        "мир",
        "入院",
    )


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        for row in [
            ["A title"],
            [],
            HEADER.split(","),
            [1, "é", "b", 0, 1.5],
            [1, "b", "d", "1.5", 1200.25],
            [2, "é", None, 0, 3],
        ]:
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert (
        read_paths(tmp_path / "first.xlsx")
        == read_paths(tmp_path / "second.xlsx", sheet="second")
        == EXPECTED
    )
    with pytest.raises(SmpsimError, match=r"first, second.*sheet="):
        read_paths(tmp_path / "second.xlsx")


def test_an_error_counts_rows_as_a_spreadsheet_does():
    with pytest.raises(SmpsimError, match="row 7: stop is 'x'"):
        read_paths(io.StringIO("Title\n\n" + CLEAN.replace("\n2,é,,0,3", "\n\n2,é,,0,x")))


@pytest.mark.parametrize(("delimiter", "value"), [("\t", "1,200"), (";", "1.200")])
def test_a_number_that_reads_two_ways_is_asked_about(delimiter, value):
    text = f"id|from|to|start|stop\n1|a|b|0|{value}\n2|a|b|0|7\n".replace("|", delimiter)
    with pytest.raises(SmpsimError, match=r"row 2.*decimal="):
        read_paths(io.StringIO(text))
    assert {read_paths(io.StringIO(text), decimal=mark).stop[0] for mark in ".,"} == {1.2, 1200}


def test_past_a_limit_the_file_is_refused(monkeypatch):
    many = pd.DataFrame({"id": range(300), "from": range(300), "to": "x", "duration": 1})
    with pytest.raises(SmpsimError, match="limit of 200 states"):
        read_paths(many)
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    with pytest.raises(SmpsimError, match="larger than the limit"):
        read_paths(io.BytesIO(gzip.compress(CLEAN.encode() * 100)))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def frames():
        yield EXPECTED.to_frame()
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(SmpsimError, match="No space left"):
        write_frames(frames(), tmp_path / "out.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_formula_is_written_as_text(tmp_path, paths_of):
    paths = paths_of("1,=1+1,-1,0,1")
    paths.write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "1,'=1+1,-1,0.0,1.0"
    assert read_paths(tmp_path / "out.csv", censored="none") == paths


@pytest.mark.parametrize(
    "form", ["tabs", "title", "empty rows", "thousands, quoted", "windows line ends", "NA"]
)
def test_the_fast_ways_for_large_files_change_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(raw, "_LARGE", 1)
    (tmp_path / "file").write_text(TEXTS[form].replace("é", "a").replace("1.5", "1.50000"), newline="")
    assert read_paths(tmp_path / "file") == read_paths(io.StringIO(CLEAN.replace("é", "a")))


@pytest.mark.parametrize(("cell", "message"), [("", "empty"), ("soon", "'soon'"), ("inf", "'inf'")])
def test_a_bad_time_among_long_fractions_is_named(cell, message):
    with pytest.raises(SmpsimError, match=f"row 3: stop is {message}"):
        read_paths(io.StringIO(f"{HEADER}\n1,a,b,0,0.12345\n2,a,b,0,{cell}\n"))


def test_a_state_that_first_shows_late_in_a_long_file():
    frame = pd.DataFrame({"id": range(70_000), "from": "a", "to": ["b"] * 69_999 + ["c"], "stop": 1})
    assert read_paths(frame).transition_counts().loc["a"].tolist() == [0, 69_999, 1]
