import io

import pytest

from smpsim import SmpsimError, SmpsimWarning
from smpsim.files.tables.covariate_table import read_covariates


def read(rows, needed):
    return read_covariates(io.StringIO(rows.replace("/", "\n")), needed, categories={})


def test_a_row_of_totals_is_not_an_individual():
    with pytest.raises(SmpsimError, match="row 4 begins with 'Total'"):
        read("id,load/A,3/B,5/Total,8", ["load"])


def test_a_footer_is_left_out_with_a_warning():
    with pytest.warns(SmpsimWarning, match="left out 1 row of a footer"):
        assert read("id,load/A,3/B,5/Exported on Monday,", ["load"])["load"].tolist() == [3, 5]


def test_a_long_name_in_a_single_column_is_a_category():
    columns = read("stage/I/II/IV with distant spread", ["stage[II]"])
    assert columns["stage"].tolist() == ["I", "II", "IV with distant spread"]
