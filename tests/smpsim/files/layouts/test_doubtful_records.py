"""Records that look ordinary, but have a second reading that changes the answer."""

import io

import pandas as pd
import pytest

from estimators import fit
from smpsim import SmpsimError, read_paths


def read(rows, **options):
    return read_paths(io.StringIO("\n".join(rows.split())), **options)


@pytest.mark.parametrize("merge", [False, True])
def test_an_order_that_was_never_closed_does_not_swallow_later_ones(merge):
    with pytest.raises(SmpsimError, match=r"row 3: this outage has no end, but a later one .* row 5"):
        read("id,start,stop A,10,20 A,100, B,5,8 A,700,710", window=(0, 1000), merge_overlaps=merge)


def test_two_open_orders_may_be_one_outage_and_another_asset_is_not_affected():
    paths = read("id,start,stop A,900, A,950, B,960,970", window=(0, 1000), merge_overlaps=True, new=True)
    assert paths.duration[paths.source == paths.states.index("down")].tolist() == [100, 10]


def test_a_column_of_kinds_of_outage_points_to_the_role_mode():
    rows = "id,start,stop,type A,10,20,forced A,50,60,planned B,5,8,planned"
    assert any('"mode"' in note for note in read(rows, window=(0, 100), new=True).notes)
    with pytest.warns(UserWarning, match="kinds of outage"):
        read(rows, window=(0, 100), new=True, where="type == 'forced'")


def test_na_among_short_codes_is_pointed_out():
    assert any("NA is taken as missing" in note for note in read("time,region 1,EU 2,NA 3,APAC").notes)
    assert not any("NA is" in note for note in read("time,region 1,north 2,NA 3,south").notes)


def test_a_value_labelled_as_not_assessed_is_missing(tmp_path):
    table = pd.DataFrame({"time": [1.0, 2, 3, 4], "nodes": [-9, 1, 4, 7]})
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"nodes": {-9: "Not assessed"}})
    assert pd.isna(read_paths(tmp_path / "a.dta").covariates["nodes"]).tolist() == [True, False, False, False]


def test_a_gap_makes_no_new_individual():
    paths = read("id,start,stop,status 7,0,2,1 7,2,3,0 7,5,8,1 7,8,9,0 8,0,4,1 8,4,9,0")
    assert "2 individuals" in repr(paths)
    residuals = fit(paths, dist="exponential", clock="forward").residuals()
    assert set(residuals["id"].astype(str)) == {"7", "8"}


def test_events_between_inspections_are_counted_without_their_weights():
    paths = read("left,right,w 1,2,9 2,4,9 1,3,9 3,,1 4,,1 2,,1", weights="w")
    with pytest.warns(UserWarning, match="sandwich|clusters|individuals"):
        assert fit(paths, dist="exponential").to_frame()["events"].tolist() == [3]


def test_a_unit_that_the_table_contradicts_is_refused():
    rows = "AVAL,CNSR,AVALU 30,0,DAYS 45,1,DAYS"
    assert read(rows, unit="days").duration.tolist() == [30, 45]
    with pytest.raises(SmpsimError, match="AVALU says that the times are in days"):
        read(rows, unit="months")


def test_an_outage_on_the_windows_last_date_is_not_lost_in_silence():
    rows = "start,stop 2024-03-01T08:00,2024-03-01T12:00 2024-12-31T08:00,2024-12-31T12:00"
    with pytest.warns(UserWarning, match="less than a day after the window"):
        read(rows, window="2024-01-01,2024-12-31", unit="hours")
    assert len(read(rows, window="2024-01-01,2025-01-01", unit="hours").dest) == 5


def test_a_transport_file_is_read_in_the_given_encoding(root):
    """The circled digit is in Windows' Shift-JIS, and not in the standard one."""
    data = (root / "examples/adtte.xpt").read_bytes().replace(b"Drug", "薬①".encode("cp932"))
    for encoding in ("cp932", "shift-jis"):
        paths = read_paths(io.BytesIO(data), encoding=encoding, where="PARAMCD == 'OS'")
        assert set(paths.covariates["TRTP"]) == {"薬①", "Placebo"}
