import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import smpsim as s
from experiments.published import kim1987
from smpsim import Model, SmpsimError, exact
from smpsim import Transition as T

ONE = s.Exponential(rate=1)


def cycle(up, down, theta):
    return Model([T("up", "end", up, prob=theta), T("up", "down", up, prob=1 - theta), T("down", "up", down)])


def inverted(up, down, theta, times):
    """P(D > t) of `cycle`, from the sojourns' Laplace transforms."""

    def transform(z):
        return (1 - theta * up(z) / (1 - (1 - theta) * up(z) * down(z))) / z

    return [float(mpmath.invertlaplace(transform, t, method="dehoog")) for t in times]


def gamma_transform(shape, rate):
    return lambda z: (rate / (rate + z)) ** shape


def test_the_thesis_table(root):
    table = pd.read_csv(root / "tests/data/kim1987_true_survival.csv")
    table.loc[table["note"].notna(), "survival"] = 0.3628  # printed as .3268
    for (kind, theta, rate), rows in table.groupby(["model", "theta", "rate2"]):
        model = kim1987.model(kind, 0.5 if theta == 0.5 else 2 / 3, rate)
        assert exact.survival(model, rows["t"]) == pytest.approx(rows["survival"].to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("up", "down", "theta", "times"),
    [
        ((2.5, 2), (1.5, 4), 0.3, [0.01, 0.5, 2, 9]),
        ((0.3, 1), (0.5, 2), 0.5, [1e-4, 0.1, 3]),
        ((2.5, 0.0025), (1.5, 1.5), 0.2, [300, 2000, 20_000]),  # up 1,000 times as long as down
        ((1.5, 1), (1.5, 9), 1e-4, [100, 10_000, 50_000]),  # ten thousand cycles
        ((0.5, 1), (7.5, 9), 2e-3, [20, 500, 3000]),
        ((1.5, 1), (1.5, 900), 1e-7, [1e6, 3e7]),
    ],
)
def test_gamma_cycles_match_transform_inversion(up, down, theta, times):
    model = cycle(s.Gamma(shape=up[0], rate=up[1]), s.Gamma(shape=down[0], rate=down[1]), theta)
    expected = inverted(gamma_transform(*up), gamma_transform(*down), theta, times)
    assert exact.survival(model, times) == pytest.approx(expected, abs=1e-6)


def test_a_weibull_of_shape_one_half():
    def transform(z):
        return (
            mpmath.sqrt(mpmath.pi / z) / 2 * mpmath.exp(1 / (4 * z)) * mpmath.erfc(1 / (2 * mpmath.sqrt(z)))
        )

    distribution, times = s.Weibull(shape=0.5, scale=1), [0.001, 0.5, 30]
    assert exact.survival(cycle(distribution, distribution, 0.4), times) == pytest.approx(
        inverted(transform, transform, 0.4, times), abs=1e-6
    )


def test_a_lognormal_with_sdlog_two():
    distribution, twin = s.Lognormal(meanlog=0, sdlog=2), stats.lognorm(2)
    for t in (0.05, 2, 300):
        # Of two like terms whose sum is at most t, at least one is at most t / 2.
        half = integrate.quad(
            lambda z, t=t: stats.norm.pdf(z) * twin.cdf(t - np.exp(2 * z)), -9, np.log(t / 2) / 2
        )[0]
        expected = 1 - 2 * half + twin.cdf(t / 2) ** 2
        assert exact.survival(Model([T(1, 2, distribution), T(2, 3, distribution)]), t) == pytest.approx(
            [expected], abs=1e-6
        )


def test_fixed_repairs_between_exponential_runs():
    times, k = np.array([0.3, 0.7, 1.4, 2.5, 6]), np.arange(40)[:, None]
    expected = 1 - (0.5 ** (k + 1) * special.gammainc(k + 1, np.maximum(times - 0.7 * k, 0))).sum(axis=0)
    assert exact.survival(cycle(ONE, s.Fixed(value=0.7), 0.5), times) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("down", [0.2, np.sqrt(2) / 7])
def test_jumps_land_exactly_on_their_times(down):
    model, second = cycle(s.Fixed(value=0.1), s.Fixed(value=down), 0.5), 0.1 + down + 0.1
    times = [0, 0.0999999, 0.1, second - 1e-7, second, 0.1 + 5 * (0.1 + down)]
    assert exact.survival(model, times) == pytest.approx([1, 1, 0.5, 0.5, 0.25, 2**-6], abs=1e-9)
    assert exact.quantile(model, [0.5, 0.6]) == pytest.approx([0.1, second], rel=1e-9)


def test_a_race_against_a_deadline():
    model = Model([T("a", "failed", ONE), T("a", "replaced", s.Fixed(value=1))])
    assert exact.survival(model, [0.5, 1]) == pytest.approx([np.exp(-0.5), 0], abs=1e-6)
    assert exact.survival(model, [0.5, 9], target="failed") == pytest.approx(np.exp([-0.5, -1]), abs=1e-6)
    assert exact.mean(model) == pytest.approx(1 - np.exp(-1))
    assert exact.mean(model, target="failed") == np.inf
    assert exact.quantile(model, [0.5, 0.7], target="failed") == pytest.approx([np.log(2), np.inf], rel=1e-5)


def test_the_first_listed_wins_a_tie():
    model = Model([T("a", "b", s.Fixed(value=1)), T("a", "c", s.Fixed(value=1))])
    assert exact.occupancy(model, 1).loc[1.0].tolist() == pytest.approx([0, 1, 0])


def test_the_grid_agrees_with_the_matrix_exponential():
    def model(distribution):
        return Model(
            [
                T(1, 2, distribution(1)),
                T(1, 1, distribution(0.5)),
                T(2, 1, distribution(3)),
                T(2, 0, distribution(2)),
                T(1, 3, distribution(0.2)),
            ],
            {1: 0.7, 2: 0.3},
        )

    grid, chain = model(lambda r: s.Weibull(shape=1, scale=1 / r)), model(lambda r: s.Exponential(rate=r))
    times = [0, 0.01, 1, 7]
    assert exact.occupancy(grid, times).to_numpy() == pytest.approx(
        exact.occupancy(chain, times).to_numpy(), abs=1e-6
    )
    assert exact.tail(grid) == pytest.approx(exact.tail(chain), rel=1e-8)
    assert exact.steady_state(chain).to_numpy() == pytest.approx(
        exact.occupancy(chain, 500).to_numpy()[0], abs=1e-9
    )


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_time_changes_nothing(unit):
    def answers(k):
        model = cycle(s.Weibull(shape=1.7, scale=2 * k), s.Uniform(low=0, high=k), 0.3)
        survival = exact.survival(model, np.array([1, 5, 20]) * k)
        return [*survival, exact.mean(model) / k, exact.variance(model) / k**2, exact.tail(model).kappa * k]

    assert answers(unit) == pytest.approx(answers(1), rel=1e-8)


def test_covariates_are_averaged():
    model = Model([T(1, 2, s.Weibull(shape=2, scale=1), effects={"x": np.log(3)})])
    assert exact.survival(model, 1, covariates={"x": [0, 1, 1, 1]}) == pytest.approx(
        [np.exp(-1) / 4 + np.exp(-3) * 0.75]
    )
    with pytest.raises(SmpsimError, match="Give covariates"):
        exact.survival(model, 1)


def test_an_unmet_tolerance_is_warned_of():
    with pytest.warns(s.SmpsimWarning, match="estimated error"):
        exact.survival(cycle(s.Weibull(shape=0.5, scale=1), ONE, 0.5), 1, tol=1e-16)


def test_what_exact_needs_of_a_users_law():
    class Mine:
        def sample(self, rng, size):
            return np.minimum(rng.exponential(size=size), 1)

    with pytest.raises(SmpsimError, match=r"survival\(t\)"):
        exact.survival(Model([T(1, 2, Mine())]), 1)
    Mine.survival = lambda self, t: np.exp(-t) * (t < 1)
    with pytest.raises(SmpsimError, match=r"atoms\(\)"):
        exact.survival(Model([T(1, 2, Mine())]), 1)
    Mine.atoms = lambda self: [1]
    assert exact.survival(Model([T(1, 2, Mine())]), [0.5, 1]) == pytest.approx([np.exp(-0.5), 0], abs=1e-6)


@pytest.mark.parametrize(
    "model", [Model([T(1, 2, ONE, clock="forward"), T(1, 1, ONE)]), Model([T(1, 2, ONE)], capacity={1: 1})]
)
def test_queues_and_mixed_clocks_have_no_exact_answer(model):
    with pytest.raises(SmpsimError, match="no exact answer"):
        exact.mean(model)
