"""Assets that were already running."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gamma

from estimators import AalenJohansen, KaplanMeier, SemiMarkov, analyse, fit
from smpsim import Occupancy, Paths, Recurrence, SmpsimError, SteadyState, read_paths


def running_fleet(rng, assets, window, shape):
    """Weibull lives of mean 100 and lognormal repairs of mean 2, watched after 30 cycles have passed."""
    cycles = 70 + int(window / 50)
    lives = rng.weibull(shape, (assets, cycles)) * 100 / gamma(1 + 1 / shape)
    repairs = rng.lognormal(np.log(2) - 0.18, 0.6, (assets, cycles))
    ends = np.stack([lives, repairs], axis=2).reshape(assets, -1).cumsum(axis=1)
    ends -= rng.uniform(2000, 3020, (assets, 1))
    seen = (ends > 0) & (np.roll(ends, 1, axis=1) < window) | ((ends > 0) & (np.arange(2 * cycles) == 0))
    state, lengths = np.nonzero(seen)[1] % 2, seen.sum(axis=1)
    offsets = np.append(0, lengths.cumsum())
    return Paths(
        states=("up", "down"),
        absorbing=(),
        ids=np.arange(assets),
        initial=state[offsets[:-1]],
        origin=np.zeros(assets),
        offsets=offsets,
        dest=np.where(ends[seen] < window, 1 - state, -1),
        stop=np.minimum(ends[seen], window),
        in_service=np.ones(assets, dtype=bool),
    )


def coverage(assets, window, shape, samples):
    rng, covered = np.random.default_rng(1), []
    for _ in range(samples):
        paths = running_fleet(rng, assets, window, shape)
        answers = (SemiMarkov().estimate(paths, kind(state="down")) for kind in (Recurrence, SteadyState))
        covered.append(
            [a.lower[0] <= true <= a.upper[0] for a, true in zip(answers, (102, 2 / 102), strict=True)]
        )
    return np.mean(covered, axis=0)


@pytest.mark.parametrize(("assets", "window"), [(60, 85), (1, 5100)])
@pytest.mark.parametrize("shape", [1, 3])
def test_the_interval_covers_with_fifty_failures(assets, window, shape):
    assert coverage(assets, window, shape, 400) == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 400))


def test_the_running_fleet_is_answered_from_totals(root):
    file = root / "tests/data/faults/running_fleet.csv"
    fleet = read_paths(file, window=(0, 8760), in_service=True)
    between = analyse(fleet, "recurrence", state="down").to_frame()
    assert between["estimate"][0] == pytest.approx(8908.47, abs=0.005)
    failures = pd.read_csv(file).groupby("id")["start"].count()
    assert between["se"][0] / between["estimate"][0] == pytest.approx(failures.sem() / failures.mean())
    assert SemiMarkov().estimate(fleet, SteadyState(state="up")).estimate == pytest.approx(0.997398, abs=5e-7)


def test_unsaid_ages_get_a_message_that_names_the_flag(cli, root):
    file = root / "tests/data/faults/running_fleet.csv"
    run = cli("estimate", file, "--window", "0,8760", "--quantity", "recurrence", "--state", "down")
    assert "--in-service" in run.out
    assert "Warning: 34% of the sojourns start when observation does" in run.err
    assert "Warning: 34% of the sojourns" in cli("fit", file, "--window", "0,8760").err
    assert "Warning" not in cli("fit", file, "--window", "0,8760", "--new").err


def test_a_kernel_leaves_out_the_sojourns_of_unknown_age():
    outages = pd.DataFrame({"start": [1, 12, 33, 64], "stop": [2, 13, 34, 65]})
    plant = read_paths(outages, window=(0, 66), in_service=True)
    fresh = SemiMarkov().estimate(plant, [5, 15], target="down", start="up")
    assert fresh.estimate == pytest.approx([1, 2 / 3])  # the whole lives are 10, 20 and 30
    assert "start=" in SemiMarkov().estimate(plant, Occupancy([5])).note[0]
    assert np.isnan(KaplanMeier().estimate(plant, [5], target="down", start="up").estimate).all()


def logs_with_a_gap(**options):
    rows = [(1, "up", "down", 0, 4), (1, "down", "up", 4, 5), (1, "up", None, 5, 8)]
    rows += [(1, "up", "down", 20, 22), (1, "down", "up", 22, 25), (1, "up", "down", 25, 31)]
    rows += [(1, "down", None, 31, 32)]
    return read_paths(pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"]), **options)


def test_a_gap_adds_neither_time_nor_a_whole_sojourn():
    running = SemiMarkov().estimate(logs_with_a_gap(in_service=True), SteadyState(state="up"))
    assert running.estimate == pytest.approx(15 / 20)
    new = SemiMarkov().estimate(logs_with_a_gap(), [3, 5], target="down")
    assert new.estimate == pytest.approx([1, 1 / 2])  # the whole lives are 4 and 6


def test_the_periods_of_one_asset_are_not_several_individuals():
    assert "at least two" in AalenJohansen().estimate(logs_with_a_gap(), Occupancy([3])).note[0]
    with pytest.raises(SmpsimError, match="sandwich needs more individuals"):
        fit(logs_with_a_gap(), dist="exponential", robust=True)
