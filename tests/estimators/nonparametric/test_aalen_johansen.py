"""The Aalen-Johansen estimate, against R and with a landmark."""

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import (
    AalenJohansen,
    analyse,
)

SMALL = (
    "1,a,b,0,1 1,b,a,1,1 1,a,d,1,3 2,a,b,0,2 2,b,d,2,4 3,a,,0,2 4,b,a,0,2 4,a,b,2,3 4,b,,3,5 5,a,e,0,3 "
    "6,a,d,0,2 7,b,b,0,1 7,b,e,1,5 8,a,b,0,1 8,b,d,1,2 9,a,,0,4"
)


def test_aalen_johansen_matches_r(icu, root):
    # R: survfit(Surv(start, stop, event) ~ 1, id = id, istate = from), with se by perturbing each weight
    result = AalenJohansen().estimate(icu, s.Occupancy([3, 28], state=1))
    assert result.estimate == pytest.approx([0.4082998661, 0.08877106033], abs=1e-8)
    assert result.se == pytest.approx([0.01798374565, 0.0105009171], rel=1e-4)
    counts = AalenJohansen().estimate(
        s.read_paths(root / "examples/valve_seats.csv"), s.Entries([100, 300, 500, 650])
    )
    assert counts.estimate == pytest.approx([0.1463414634, 0.4634146341, 0.8085365854, 1.320465291], abs=1e-8)
    assert counts.se == pytest.approx([0.05519933711, 0.1096072757, 0.1492549406, 0.228505155], rel=1e-6)


def test_every_reference_occupancy(shared):
    for (data, state), rows in pd.read_csv(shared / "reference_occupancy.csv").groupby(["data", "state"]):
        paths = s.read_paths(shared / f"{data}.csv")
        share, time = (
            AalenJohansen().estimate(paths, kind(rows["t"], state=state))
            for kind in (s.Occupancy, s.TimeInState)
        )
        assert share.estimate == pytest.approx(rows["occupancy"].to_numpy(), abs=1e-6)
        assert share.se == pytest.approx(rows["se"].to_numpy(), rel=1e-3)
        assert time.estimate == pytest.approx(rows["time_in_state"].to_numpy(), abs=1e-6)


def test_a_landmark_keeps_those_in_the_state_then(paths_of):
    # At 1.5, individuals 4, 7 and 8 are in b. Then 8 dies at 2, as 4 leaves for a; 4 is back at 3.
    result = AalenJohansen(landmark="b").estimate(
        paths_of(SMALL), s.Occupancy([2, 3], state=["b", "d"]), since=1.5
    )
    assert result.estimate == pytest.approx([1 / 3, 2 / 3, 1 / 3, 1 / 3])
    assert result.se == pytest.approx([np.sqrt(2 / 27)] * 4)
    with pytest.raises(s.SmpsimError, match="only aalen-johansen"):
        analyse(paths_of(SMALL), landmark="b", since=1, method="kaplan-meier")
