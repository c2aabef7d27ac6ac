"""Chains whose rates differ by up to 1e12, against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from smpsim import Exponential, Lognormal, Model, Recurrence, RestrictedMean, Transition, exact


def solve(matrix, right):
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        rows[k] = [value / rows[k][k] for value in rows[k]]
        for i in set(range(len(rows))) - {k}:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return [row[-1] for row in rows]


def random_rates(seed, size=6):
    """Slow moves up by one or two states, and fast moves down."""
    rng, rates = np.random.default_rng(seed), {}
    for j in range(size):
        for k, powers in ((j + 1, (-12, -5)), (j + 2, (-12, -11)), (j - 1, (-1, 1)), (j - 3, (-2, 0))):
            if 0 <= k < size:
                rates[j, k] = int(rng.integers(1, 9)) * Fraction(10) ** int(rng.integers(*powers))
    return rates


def model_of(rates):
    return Model([Transition(j, k, Exponential(rate=float(rate))) for (j, k), rate in rates.items()], 0)


def minus_generator(rates, states):
    leaving = {j: sum(rate for (source, _), rate in rates.items() if source == j) for j in states}
    return [[leaving[j] if j == k else -rates.get((j, k), Fraction(0)) for k in states] for j in states]


@pytest.mark.parametrize("seed", range(4))
def test_moments_quantiles_and_tail(seed):
    rates = random_rates(seed)
    model, matrix = model_of(rates), minus_generator(rates, range(5))
    means = solve(matrix, [1] * 5)
    mean, variance = float(means[0]), float(2 * solve(matrix, means)[0] - means[0] ** 2)
    assert mean > 1e20
    assert exact.mean(model, target=5) == pytest.approx(mean, rel=1e-9)
    assert exact.variance(model, target=5) == pytest.approx(variance, rel=1e-9)
    # So rare a passage is exponential, to within the ratio of a cycle to the mean.
    probs = np.array([0.001, 0.5, 0.99])
    assert exact.quantile(model, probs, target=5) == pytest.approx(-mean * np.log1p(-probs), rel=1e-6)
    assert exact.tail(model, target=5).kappa * mean == pytest.approx(1, rel=1e-6)
    assert exact.solve(model, RestrictedMean([mean]), target=5) == pytest.approx(mean * (1 - np.exp(-1)))


@pytest.mark.parametrize("seed", range(4))
def test_every_share_of_the_steady_state(seed):
    rates = random_rates(seed)
    transposed = list(zip(*minus_generator(rates, range(1, 6)), strict=True))
    times = [1, *solve(transposed, [rates.get((0, k), 0) for k in range(1, 6)])]
    shares = np.array([float(time / sum(times)) for time in times])
    assert shares.min() < 1e-20
    assert exact.steady_state(model_of(rates)).to_numpy() / shares == pytest.approx(1, rel=1e-9)
    leaving = float(sum(rate for (source, _), rate in rates.items() if source == 5))
    assert exact.solve(model_of(rates), Recurrence(state=5)) * shares[5] * leaving == pytest.approx(
        1, rel=1e-9
    )


def test_a_rare_second_failure_during_a_lognormal_repair():
    fails = Exponential(rate=1e-12)
    repair = Lognormal(meanlog=0, sdlog=0.5)
    model = Model([Transition(0, 1, fails), Transition(1, 0, repair), Transition(1, 2, fails)])
    mean = 1e24 / np.exp(0.125)  # 1 / (rate² × the mean repair)
    assert exact.mean(model) == pytest.approx(mean, rel=1e-9)
    assert exact.tail(model).kappa * mean == pytest.approx(1, rel=1e-9)


def test_the_command_prints_the_mean_of_a_dependable_system(cli, root):
    printed = cli("exact", root / "tests/data/faults/dependable.toml", "--moments", "--format", "csv").out
    assert float(printed.splitlines()[1].split(",")[0]) == pytest.approx(1.0000200003e26, rel=1e-10)
