"""The coverage of simulated answers, for docs/coverage.md. `make validate` runs these."""

import numpy as np
import pytest

from estimators import predict
from smpsim import Recurrence, SteadyState

pytestmark = pytest.mark.validation
REPLICATIONS = 1000


@pytest.mark.parametrize(
    ("name", "quantity", "truth"),
    [
        ("two_of_three", SteadyState(state="down"), [0.004971]),
        ("ward", SteadyState(state=["patient.ill", "bed.waiting"]), [2.155637, 0.786764]),
        ("ward", Recurrence(state="patient.dead"), [23.1950]),
    ],
)
def test_long_run_intervals_cover(example, name, quantity, truth):
    """The runs, their length and the warm-up are all left to `predict`."""
    answers = [predict(example(name), quantity, seed=seed) for seed in range(REPLICATIONS)]
    coverage = np.mean([(own.lower <= truth) & (truth <= own.upper) for own in answers], axis=0)
    print(f"\n{name}, {quantity.name}: {100 * coverage}")
    assert (np.abs(coverage - 0.95) <= 0.02).all()
