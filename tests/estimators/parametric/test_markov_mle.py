"""The Markov estimate, against the closed form of Kim's thesis."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from estimators import MarkovMLE
from experiments.published import kim1987
from smpsim import simulate

TIMES = np.array([1.0, 2.0, 4.0])
PATHS = simulate(kim1987.model("hypoexponential", 0.5), 20, seed=1)
FRAME = PATHS.to_frame()


def sojourns(frame):
    return ((frame["stop"] - frame["start"])[frame["from"] == state].to_numpy() for state in "12")


def test_markov_mle():
    one, two = sojourns(FRAME)
    fitted = [1 - len(two) / len(one), 1 / one.mean(), 1 / two.mean()]
    variances = [fitted[0] * (1 - fitted[0]) / len(one), fitted[1] ** 2 / len(one), fitted[2] ** 2 / len(two)]
    result = MarkovMLE().estimate(PATHS, TIMES, level=0.9)
    for index, t in enumerate(TIMES):

        def survival(theta, rho1, rho2, t=t):
            root = mpmath.sqrt((rho1 + rho2) ** 2 - 4 * theta * rho1 * rho2)
            a, b = (-rho1 - rho2 + root) / 2, (-rho1 - rho2 - root) / 2
            return (
                ((b + rho2) / b * mpmath.exp(b * t) - (a + rho2) / a * mpmath.exp(a * t))
                * theta
                * rho1
                / (a - b)
            )

        slopes = [float(mpmath.diff(survival, fitted, order)) for order in np.eye(3, dtype=int).tolist()]
        value, se = float(survival(*fitted)), np.sqrt(np.square(slopes) @ variances)
        assert result.estimate[index] == pytest.approx(value, abs=1e-9)
        assert result.lower[index] == pytest.approx(
            value * np.exp(-stats.norm.ppf(0.95) * se / value), abs=1e-9
        )
