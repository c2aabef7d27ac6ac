"""Cox's partial likelihood and its baseline."""

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import fit
from estimators.parametric.cox import _efron_terms
from smpsim import Transition as T

NUMBERS = ["estimate", "se"]


def test_cox_against_r_with_ties_clusters_and_a_drift():
    rows = np.arange(60)
    table = pd.DataFrame(
        {"id": rows // 2, "x": rows // 2 % 7 - 3.0, "duration": 1 + rows * 7 % 11 + rows // 2 % 7 // 3}
    )
    table = table.assign(**{"from": "up", "to": np.where((rows % 2 == 1) & (rows % 3 == 0), None, "up")})
    paths = s.read_paths(table, censored="none")
    plain, robust = (fit(paths, dist="cox", effects="x", robust=one) for one in (False, True))
    # coxph(Surv(duration, status) ~ x), with cluster(id); cox.zph; and survfit at x = 1.
    assert plain.to_frame()[[*NUMBERS, "loglik"]].to_numpy()[0] == pytest.approx(
        [-0.0155456275, 0.0724448614, -159.189351], rel=1e-6
    )
    assert robust.to_frame()["se"][0] == pytest.approx(0.0583225497, rel=1e-6)
    assert plain.tests["p_value"][0] == pytest.approx(0.549424042, rel=1e-5)
    first = s.Incidence([3, 8], state="up")
    curve = plain.predict(first, covariates={"x": 1})
    assert 1 - curve.estimate == pytest.approx([0.818504719, 0.428050169], rel=1e-5)
    assert curve.se == pytest.approx([0.051419227, 0.0738857517], rel=5e-3)


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_cox_baselines_step_by_the_matrix_exponential(clock):
    steps = [
        T("a", k, s.CoxBaseline(times=[1], steps=[d], last=2), clock=clock) for k, d in (("b", 1), ("c", 2))
    ]
    expected = [np.exp(-3), (1 - np.exp(-3)) / 3, (1 - np.exp(-3)) * 2 / 3]
    assert s.exact.solve(s.Model(steps), s.Occupancy([1])) == pytest.approx(expected)
    mixed = s.Model([*steps, T("a", "d", s.Exponential(rate=1), clock=clock)])
    assert s.exact.solve(mixed, s.Occupancy([1]))[:3] == pytest.approx(np.array(expected) / np.e, abs=1e-6)
    seen = s.simulate(s.Model(steps), 20_000, seed=1, until=2).occupancy([1]).to_numpy()[0]
    assert seen == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(20_000))
    with pytest.warns(s.SmpsimWarning, match="past the last time at risk"):
        s.exact.solve(s.Model(steps), [5])


def test_pooled_terms_of_efrons_rule_stand_for_every_event():
    events = np.array([3.0, 6_000_000, 1_000_003])
    time, fractions, copies = _efron_terms(events)
    assert np.bincount(time, copies) == pytest.approx(events, abs=0)
    assert np.bincount(time, copies * fractions) == pytest.approx((events - 1) / 2)
