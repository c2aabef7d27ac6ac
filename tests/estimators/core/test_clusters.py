"""Weights and clusters in the estimators. R's values are for the fixture `trial`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smpsim as s
from estimators import AalenJohansen, KaplanMeier, SemiMarkov, analyse
from smpsim import SmpsimError, read_paths


@pytest.mark.parametrize(
    ("cluster", "errors", "units"),
    [(None, [0.05117217, 0.07358255], 60), ("site", [0.04747218, 0.06549641], 15)],
)
def test_weighted_curves_agree_with_survfit(trial, cluster, errors, units):
    # summary(survfit(S ~ 1, d, weights = w, robust = TRUE), times = c(10, 20)), and with cluster = site
    paths = read_paths(trial, weights="w", cluster=cluster)
    for method, factor in ((KaplanMeier, 1), (AalenJohansen, 1), (SemiMarkov, np.sqrt(units / (units - 1)))):
        result = method().estimate(paths, [10, 20])
        np.testing.assert_allclose(
            [result.estimate, result.se / factor], [[0.8323247, 0.3867866], errors], rtol=1e-6
        )


@pytest.mark.parametrize(
    ("method", "quantity", "start"),
    [
        (SemiMarkov(), s.Survival(3), None),
        (SemiMarkov(), s.TimeInState(3, state="b"), None),
        (SemiMarkov(), s.Mean(), None),
        (AalenJohansen(), s.Occupancy(2, state="b"), None),
        (AalenJohansen(), s.Occupancy(2, state="b"), "a"),
        (KaplanMeier(), s.RestrictedMean(3), "a"),
    ],
)
def test_the_variance_is_that_of_perturbing_each_cluster_s_weights(method, quantity, start):
    moves = [s.Transition(j, k, s.Weibull(shape=1.5, scale=1)) for j, k in ("ab", "ba", "bc")]
    paths = s.simulate(s.Model(moves, start={"a": 0.6, "b": 0.4}), 48, seed=1)
    weights, clusters = 1 + np.arange(48) % 5 / 2, np.arange(48) // 4

    def estimate(factors):
        return method.estimate(
            replace(paths, weights=weights * factors, clusters=clusters), quantity, start=start
        )

    slopes = [
        (estimate(1 + 1e-5 * (clusters == c)).estimate - estimate(1).estimate) / 1e-5 for c in range(12)
    ]
    factor = np.sqrt(12 / 11) if isinstance(method, SemiMarkov) else 1
    assert estimate(1).se[0] == pytest.approx(np.linalg.norm(slopes) * factor, rel=2e-3)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1, -1], "0 or more"),
        ([1, 2, 1], "varies within"),
        ([1, 1, None], "empty"),
        ([0, 0, 0], "every weight"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    table = pd.DataFrame(
        {"id": [1, 1, 2], "start": [0, 2, 0], "stop": [2, 3, 4], "status": [0, 1, 1], "w": weights}
    )
    with pytest.raises(SmpsimError, match=message):
        read_paths(table, weights="w")


def test_a_part_s_paths_are_clustered_by_run_even_from_a_file(root, tmp_path):
    system = s.read_model(root / "examples/models/two_of_three.toml")
    part, whole = (
        s.simulate(system, 40, until=300, seed=1, record=name) for name in (system.parts[0].name, None)
    )
    for paths in (part, whole):
        paths.write(tmp_path / "paths.csv")
        again = read_paths(tmp_path / "paths.csv")
        assert again.from_system
        np.testing.assert_array_equal(again.clusters, None if paths is whole else part.covariates["run"])
        ours, theirs = (
            analyse(data, "entries", times=[200], state=paths.states[0]).to_frame() for data in (paths, again)
        )
        assert ours["method"].tolist() == ["aalen-johansen"]
        assert ours["se"][0] == pytest.approx(theirs["se"][0], nan_ok=True)
    part.write(tmp_path / "paths.csv")
    assert read_paths(tmp_path / "paths.csv", columns={"covariate": "run"}).clusters is None
