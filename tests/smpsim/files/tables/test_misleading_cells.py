"""Encodings, workbooks, dates and frames whose cells are not what they seem."""

import io
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from smpsim import SmpsimError, SmpsimWarning, read_paths


def read(text, **options):
    return read_paths(io.StringIO("\n".join(text.split()).replace("~", " ")), **options)


def test_code_pages(tmp_path):
    text, file = "id,from,to,duration\n1,{},{},2\n", tmp_path / "file.csv"
    file.write_bytes(text.format("うごく", "故障").encode("cp932"))
    assert read_paths(file).states == ("うごく", "故障")
    for page, names in (("cp932", ("稼働", "故障")), ("cp1251", ("жив", "умер"))):
        file.write_bytes(text.format(*names).encode(page))
        with pytest.raises((SmpsimError, SmpsimWarning), match=f"encoding=.*{page}"):
            read_paths(file)
        assert set(read_paths(file, encoding=page).states) == set(names)


def test_workbooks_whose_cells_only_look_empty(tmp_path):
    def saved(to, merge=None):
        book = openpyxl.Workbook()
        for row in (
            ["id", "from", "to", "duration"],
            [1, "a", "b", timedelta(hours=30)],
            [2, "a", to, timedelta(minutes=90)],
        ):
            book.active.append(row)
        if merge:
            book.active.merge_cells(merge)
        book.save(tmp_path / "book.xlsx")
        return read_paths(tmp_path / "book.xlsx", unit="hours")

    assert (saved(None, "C2:C3").dest.tolist(), saved(None).stop.tolist()) == ([1, 1], [30, 1.5])
    for cell, message in (("=C2", "no stored value"), ("#N/A", "error #N/A"), ("#REF!", "error #REF!")):
        with pytest.raises(SmpsimError, match=f"row 3: to is .*{message}"):
            saved(cell)


def days(first, second, **options):
    return read(f"id,date,state 1,{first},a 1,{second},b", unit="days", **options).duration[0]


def test_dates_that_mislead():
    assert (
        days("1~Mar~2025~12:00~GMT+1", "2025-03-01~17:00~UTC")
        == days("2025-03-01~00:00~GMT-0530", "2025-03-01~11:30Z")
        == 0.25
    )
    with pytest.warns(SmpsimWarning, match='"dmy" or ymd'):
        days("25-03-01", "25-03-11")
    assert days("25-03-01", "25-03-11", date_order="ymd") == 10
    assert days("31/12/75", "01/01/76") == days("31/12/99", "01/01/00", date_order="dmy") == 1
    with pytest.warns(SmpsimWarning, match="century"):
        days("15/01/35", "15/01/81")


def test_what_pandas_keeps_outside_its_columns(tmp_path):
    months = pd.DataFrame(
        {"id": 1, "time": pd.period_range("2025-01", periods=2, freq="M"), "state": ["a", "b"]}
    )
    months.to_parquet(tmp_path / "months.parquet")
    for source in (months, tmp_path / "months.parquet"):
        assert read_paths(source, unit="days").duration.tolist() == [31]
    for index in (pd.RangeIndex(7, 9, name="id"), pd.Index([7, 8], name="id")):
        pd.DataFrame({"from": "a", "to": "b", "duration": [1, 2]}, index).to_parquet(
            tmp_path / "indexed.parquet"
        )
        assert read_paths(tmp_path / "indexed.parquet").ids.tolist() == [7, 8]
