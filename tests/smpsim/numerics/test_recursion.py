"""The recursion in time, against the FFT, and the search for a lattice."""

import numpy as np
import pytest

from smpsim.numerics import lattice
from smpsim.numerics.recursion import expected_entries, expected_gains


@pytest.mark.parametrize("seed", range(5))
def test_the_recursion_agrees_with_the_fft(seed):
    rng, states, count, size, step = np.random.default_rng(seed), 4, 60, 1500, 0.01
    lengths = np.sort(np.exp(rng.uniform(-7, 2.5, count)) * (rng.random(count) > 0.1))  # some take no time
    sources, dests = rng.integers(states, size=count), rng.integers(-1, states, size=count)
    masses, values = 1 / np.bincount(sources)[sources], rng.normal(size=count)
    initial, transform = rng.dirichlet(np.ones(states)), lattice.Transform(size)
    placed = [lattice.spread(*lattice.split(lengths[[i]], step), masses[[i]], size) for i in range(count)]
    kernel, going = transform.forward(np.array(placed)), dests >= 0

    entries = transform.back(lattice.renew(sources, dests, kernel, initial[:, None], going))
    reverse, totals = expected_entries(lengths, sources, dests, masses, step, size, initial)
    assert reverse[:, ::-1] == pytest.approx(entries, abs=1e-9)
    assert totals[:, lattice.PAD :] == pytest.approx(entries.cumsum(axis=1) - initial[:, None], abs=1e-8)

    direct = ((sources == np.arange(states)[:, None]) * values) @ kernel
    gains = lattice.renew(dests, sources, kernel, direct, going)
    whole, later = expected_gains(lengths, sources, dests, masses, step, size, states, values)
    assert whole[:, lattice.PAD :] == pytest.approx(transform.back(gains).cumsum(axis=1), abs=1e-8)
    assert later[:, lattice.PAD :] == pytest.approx(transform.back(gains - direct).cumsum(axis=1), abs=1e-8)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([0.3, 0.1 + 0.2, 1.2], 0.3),
        ([6, 10, 15], 1),
        ([1 / 7, 1 / 24], 1 / 168),
        ([1, np.pi], None),
        ([0.0], None),
    ],
)
def test_find_step(values, step):
    assert lattice.find_step(np.array(values, dtype=float), 1e-3) == (step and pytest.approx(step))
