import pandas as pd
import pytest

from smpsim import SmpsimError, SmpsimWarning, read_paths


def happened(header, values, **options):
    table = pd.DataFrame({"time": range(1, len(values) + 1), header: values})
    return (read_paths(table, columns={"status": header}, **options).dest >= 0).tolist()


@pytest.mark.parametrize("header", ["OSCNSR", "cnsrpfs", "OS_CNSR", "CNSR1", "pfscensored"])
def test_one_means_censored(header):
    assert happened(header, [0, 1]) == [True, False]


@pytest.mark.parametrize("header", ["OSCENS", "pfscensor", "cens2", "event_free", "still_running"])
def test_a_header_that_is_used_both_ways(header):
    with pytest.raises(SmpsimError, match="event="):
        happened(header, [0, 1])


@pytest.mark.parametrize(
    ("slip", "options"),
    [("censord", {}), ("faield", {}), ("faild", {"event": "failed"}), ("withdrwn", {}), ("lost to FU", {})],
)
def test_a_misspelt_status(slip, options):
    with pytest.warns(SmpsimWarning, match=f"row 3: status '{slip}' resembles"):
        happened("status", ["failed", "censored", slip], **options)


def test_causes_with_similar_names_are_no_slips():
    assert sum(happened("status", ["sensor", "mode 1", "mode 2", "left seal", "left seat", "running"])) == 5
