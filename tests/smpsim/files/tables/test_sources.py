"""Tables from other programs give the same paths, and other files are named for what they are."""

import bz2
import io
import lzma
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from smpsim import SmpsimError, read_paths
from smpsim.files.tables import packages

FRAME = pd.DataFrame({"time": [3.0, 5, 6, 8], "status": [1, 0, 0, 1], "arm": list("bbaa")})
ARMS = pl.from_pandas(FRAME).with_columns(pl.col("arm").cast(pl.Enum(["b", "a"])))


def lifetimes(paths):
    return sorted(zip(paths.stop.tolist(), (paths.dest >= 0).tolist(), strict=True))


EXPECTED = [(3, True), (5, False), (6, False), (8, True)]


@pytest.mark.parametrize(
    "source",
    [
        pl.from_pandas(FRAME),
        ARMS,
        ARMS.lazy(),
        pa.Table.from_pandas(FRAME),
        pa.RecordBatch.from_pandas(FRAME),
        FRAME.to_dict("list"),
        io.BytesIO(bz2.compress(FRAME.to_csv().encode())),
        io.BytesIO(lzma.compress(FRAME.to_csv().encode())),
    ],
)
def test_tables_in_memory(source):
    paths = read_paths(source)
    assert lifetimes(paths) == EXPECTED
    assert paths.covariates["arm"].tolist() == list("bbaa")


def test_an_enum_keeps_its_order():
    assert read_paths(ARMS).categories["arm"] == ("b", "a")


def test_partitioned_parquet_and_feather(tmp_path):
    FRAME.to_parquet(tmp_path / "parts", partition_cols=["arm"])
    assert lifetimes(read_paths(tmp_path / "parts")) == EXPECTED
    assert lifetimes(read_paths(tmp_path / "parts", where="arm == 'a'")) == EXPECTED[2:]
    ARMS.write_ipc(tmp_path / "table.arrow")
    assert lifetimes(read_paths(tmp_path / "table.arrow")) == EXPECTED


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    ("codes", "labels", "options"),
    [
        ([2, 1, 1, 2], {1: "Alive", 2: "Dead"}, {}),
        ([0, 1, 1, 0], {0: "Dead", 1: "Censored"}, {}),
        ([1, 0, 0, 1], {0: "No relapse", 1: "Relapse"}, {}),
        ([2, 1, 1, 2], {1: "In remission", 2: "Relapse"}, {"event": 2}),
        ([2, 1, 1, 2], {1: "In remission", 2: "Relapse"}, {"event": "Relapse"}),
    ],
)
def test_value_labels(tmp_path, write, codes, labels, options):
    frame = FRAME.assign(status=codes, arm=[1, 1, 2, 2], age=[50, 999, 61, 70])
    known = {"status": labels, "arm": {1: "placebo", 2: "active"}, "age": {999: "Unknown"}}
    write(frame, str(tmp_path / "data"), variable_value_labels=known)
    paths = read_paths(tmp_path / "data", **options)
    assert lifetimes(paths) == EXPECTED
    assert paths.categories["arm"] == ("placebo", "active")
    np.testing.assert_array_equal(paths.covariates["age"], [50, np.nan, 61, 70])


def test_the_missing_codes_of_spss(tmp_path):
    pyreadstat.write_sav(
        FRAME.assign(age=[50, -9, 61, 70]), str(tmp_path / "data"), missing_ranges={"age": [-9]}
    )
    np.testing.assert_array_equal(read_paths(tmp_path / "data").covariates["age"], [50, np.nan, 61, 70])


def test_without_the_extra(tmp_path, monkeypatch, root):
    monkeypatch.setattr(packages, "find_spec", lambda name: None)
    faults = root / "tests/data/faults"
    assert lifetimes(read_paths(faults / "six.xpt")) == lifetimes(read_paths(faults / "six.dta"))
    with pytest.raises(SmpsimError, match=r"an SPSS file.*smpsim\[formats\]"):
        read_paths(faults / "six.sav")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is absent")
def test_the_classes_of_r(tmp_path):
    script = """
        d <- data.frame(start = as.Date("2024-01-01") + 0:3, status = c(TRUE, FALSE, FALSE, TRUE))
        d$stop <- d$start + c(3, 5, 6, 8)
        d$arm <- factor(c("b", NA, "a", "a"), c("b", "a"))
        d$visits <- c(1L, NA, 3L, 4L)
        d$sex <- structure(c(2, 1, 9, 1), labels = c(man = 1, woman = 2), na_values = 9,
                           class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
        saveRDS(d, "dates.rds", compress = "xz")
        save(d, file = "dates.RData")
        e <- data.frame(time = as.difftime(24 * c(3, 5, 6, 8), units = "hours"), status = d$status)
        saveRDS(e, "spans.rds")
        e <- data.frame(start = as.POSIXct(d$start), stop = as.POSIXct(d$stop), status = d$status)
        saveRDS(e, "moments.rds")
        saveRDS(1:3, "vector.rds")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for file in ("spans.rds", "moments.rds", "dates.RData", "dates.rds"):
        paths = read_paths(tmp_path / file, unit="days")
        assert paths.duration.tolist() == [3, 5, 6, 8]
        assert (paths.dest >= 0).tolist() == [True, False, False, True]
    assert paths.categories == {"arm": ("b", "a"), "sex": ("man", "woman")}
    assert paths.covariates["sex"].tolist() == ["woman", "man", None, "man"]
    np.testing.assert_array_equal(paths.covariates["visits"], [1, np.nan, 3, 4])
    with pytest.raises(SmpsimError, match="no data frames"):
        read_paths(tmp_path / "vector.rds")


def zipped(entry):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(entry, "time\n1\n")
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x80\x04\x95", "pickle"),
        (b'[{"time": 1}]', "JSON"),
        (b"<stata_dta>cut short", "a Stata file, but it is damaged"),
        (packages._SAS_MAGIC + bytes(300), "a SAS data set, but it is damaged"),
        (zipped("data.csv"), "zip archive of data.csv"),
        (zipped("content.xml"), "OpenDocument"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(data, kind):
    with pytest.raises(SmpsimError, match=kind):
        read_paths(io.BytesIO(data))
