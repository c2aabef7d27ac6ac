import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import KaplanMeier, SemiMarkov, analyse, fit, predict
from smpsim import SmpsimError, SmpsimWarning, read_paths

CYCLE = s.Model(
    [
        s.Transition(j, k, s.Weibull(shape=2, scale=scale))
        for j, k, scale in (("a", "b", 1), ("b", "a", 1), ("b", "c", 2))
    ]
)


def test_the_transplant_value(shared):
    paths, asked = read_paths(shared / "transplant.csv"), {"landmark": 2, "since": 100, "elapsed": 70}
    fitted = fit(paths)
    sojourn = fitted.model.transitions[2].sojourn
    assert sojourn.survival([335])[0] / sojourn.survival([70])[0] == pytest.approx(0.892965, abs=1e-6)
    assert fitted.predict([365], **asked).estimate[0] == pytest.approx(0.892965, abs=1e-6)
    table = analyse(paths, times=[365], method="parametric", **asked).to_frame()
    assert table["estimate"][0] == pytest.approx(0.892965, abs=1e-6)


def test_in_the_last_state_it_is_kaplan_meier_given_the_time_spent(trial):
    first = pd.DataFrame({"id": range(60), "from": "a", "to": "b", "duration": trial["x"]})
    second = first.assign(**{"from": "b"}, to=np.where(trial["status"], "c", None), duration=trial["time"])
    ours = SemiMarkov(landmark="b", elapsed=8).estimate(pd.concat([first, second]), [40], since=30)
    theirs, lasted = KaplanMeier().estimate(trial, [18], since=8), (trial["time"] > 8).sum()
    assert ours.estimate[0] == pytest.approx(theirs.estimate[0])
    assert ours.se[0] == pytest.approx(theirs.se[0] * np.sqrt(lasted / (lasted - 1)))


def test_where_the_state_comes_again_the_error_is_that_of_repeated_samples():
    asked, quantity = {"landmark": "b", "elapsed": 0.4}, s.Survival(7)
    truth = predict(CYCLE, quantity, since=3, **asked).estimate[0]
    results = [
        SemiMarkov(**asked).estimate(s.simulate(CYCLE, 60, seed=seed), quantity, since=3)
        for seed in range(300)
    ]
    estimates, errors = np.array([(result.estimate[0], result.se[0]) for result in results]).T
    assert estimates.mean() == pytest.approx(truth, abs=4 * estimates.std() / np.sqrt(300))
    assert errors.mean() == pytest.approx(estimates.std(), rel=3.5 / np.sqrt(600))


def test_a_start_with_since_is_questioned_everywhere():
    paths = s.simulate(CYCLE, 50, seed=1)
    for ask in (
        lambda **asked: analyse(paths, times=[3], method="semi-markov", **asked),
        lambda **asked: predict(CYCLE, [3], **asked),
        lambda **asked: s.exact.solve(CYCLE, [3], **asked),
    ):
        with pytest.warns(SmpsimWarning, match="give landmark="):
            ask(start="b", since=1)
    with pytest.raises(SmpsimError, match="take elapsed="):
        analyse(paths, times=[3], method="aalen-johansen", landmark="b", since=1, elapsed=0.5)
    assert "give elapsed=" in SemiMarkov(landmark="b").estimate(paths, [3], since=1).note[0]
