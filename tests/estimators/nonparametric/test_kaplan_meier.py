"""Clusters."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimators import KaplanMeier, analyse
from smpsim import Quantile, RestrictedMean, SmpsimError, read_paths


def test_two_eyes_have_the_standard_error_of_r(cli, root):
    file = root / "tests/data/faults/two_eyes.csv"
    run = cli("estimate", file, "--times", 8, "--read-as", "lifetimes", "--cluster", "id", "--format", "csv")
    table = pd.read_csv(io.StringIO(run.out))
    assert table["method"].tolist() == ["kaplan-meier"]
    assert table[["estimate", "se"]].iloc[0].tolist() == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize(
    "quantity", [[0.5, 1], np.linspace(0.1, 2, 1500), RestrictedMean([1]), Quantile([0.4])]
)
def test_copies_within_a_cluster_add_nothing(quantity):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"time": rng.exponential(size=80), "status": (rng.random(80) < 0.7) * 1})
    copies = replace(
        read_paths(pd.concat([table] * 3, ignore_index=True)), clusters=np.tile(np.arange(80), 3)
    )
    once, thrice = (KaplanMeier().estimate(paths, quantity) for paths in (table, copies))
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(getattr(thrice, column), getattr(once, column), rtol=1e-8)


def test_what_cannot_honour_clusters_is_refused(root):
    eyes = read_paths(root / "tests/data/faults/two_eyes.csv", read_as="lifetimes", cluster="id")
    for method in ("binomial", "markov-mle", "renewal-jackknife", "turnbull"):
        with pytest.raises(SmpsimError, match="cluster="):
            analyse(eyes, times=[8], method=method)
    with pytest.raises(SmpsimError, match="independent groups"):
        analyse(eyes, times=[8], by="eye", difference="left")
    able = analyse(eyes, times=[8], method="all").to_frame()["method"].tolist()
    assert able == ["semi-markov", "kaplan-meier", "aalen-johansen", "parametric"]
