"""Real data, against R and independent implementations."""

import numpy as np
import pandas as pd
import pytest

from estimators import KaplanMeier, MarkovMLE, SemiMarkov, fit
from smpsim import read_paths

METHODS = {method.name: method for method in (KaplanMeier(), MarkovMLE(), SemiMarkov())}
TIMES = [3, 7, 14, 28]


def test_every_reference_value_from_the_files_as_they_stand(shared):
    reference = pd.read_csv(shared / "reference_first_passage.csv")
    for (data, target, start, method), rows in reference.groupby(["data", "target", "start", "method"]):
        paths = read_paths(shared / f"{data}.csv", censored="same" if data == "asthma" else None)
        ours = METHODS[method].estimate(paths, rows["t"], target=target, start=start).to_frame()
        for column in ["estimate"] if method == "semi-markov" else ["estimate", "se", "lower", "upper"]:
            assert ours[column].to_numpy() == pytest.approx(rows[column].to_numpy(), abs=1e-6), (data, method)


def test_the_example_is_the_shared_file(shared, icu):
    assert read_paths(shared / "icu_ventilation.csv") == icu


def test_icu(icu):
    # R: summary(survfit(Surv(time, status) ~ 1, conf.type = "log-log"), times = c(3, 7, 14, 28))
    km = KaplanMeier().estimate(icu, TIMES, start=1)
    assert km.lower == pytest.approx([0.913402, 0.7226559, 0.4496169, 0.177994], abs=1e-6)
    markov = MarkovMLE().estimate(icu, TIMES, start=1)
    assert markov.upper == pytest.approx([0.9291115, 0.8043252, 0.5842491, 0.2772491], abs=1e-6)
    ours = SemiMarkov().estimate(icu, TIMES, start=1)
    assert ours.estimate == pytest.approx([0.9357759, 0.7751815, 0.4842722, 0.2210767], abs=1e-6)
    assert ours.se == pytest.approx([0.0094997, 0.0160712, 0.02058, 0.0182662], rel=0.1)  # the jackknife's
    other = SemiMarkov().estimate(icu, TIMES, start=0)
    assert other.se == pytest.approx([0.0168639, 0.0185799, 0.0144714, 0.007595], rel=0.1)


@pytest.mark.parametrize("start", [1, 2])
def test_cirrhosis_standard_errors_are_near_the_jackknifes(shared, start):
    paths, times = read_paths(shared / "cirrhosis_prothrombin.csv"), [365, 1000, 2000, 3000]
    n = len(paths)
    without = [
        SemiMarkov().estimate(paths.select(np.arange(n) != i), times, start=start).estimate for i in range(n)
    ]
    jackknife = np.sqrt((n - 1) * np.var(without, axis=0))
    assert SemiMarkov().estimate(paths, times, start=start).se == pytest.approx(jackknife, rel=0.1)


def test_weibull_fits_match_survreg(icu):
    # R: survreg(Surv(duration, to == k) ~ 1, subset = from == j)
    table = fit(icu, dist="weibull").to_frame()
    expected = [0.87652079, 83.344172, 1.203713, 8.3206643, 0.84320297, 18.60965, 1.1392851, 43.949641]
    assert table["estimate"].tolist() == pytest.approx(expected, rel=1e-6)
    assert table["loglik"][::2].tolist() == pytest.approx(
        [-385.63589, -1840.216, -1249.4833, -615.76623], rel=1e-7
    )
