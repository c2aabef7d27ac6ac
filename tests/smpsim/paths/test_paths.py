import pickle

import numpy as np
import pytest

from smpsim import Exponential, Model, SmpsimError, Transition, exact, plot, simulate
from smpsim.plot.style import rendered

ROWS = "1,a,b,0,1 1,b,a,1,3 1,a,d,3,4 2,a,e,10,12 3,a,b,0,2 3,b,,2,2.5"


def test_first_passage_runs_on_each_individuals_own_clock(paths_of):
    passages = paths_of(ROWS).first_passage("d")
    assert passages.time.tolist() == [4, np.inf, 2.5]
    assert passages.censored.tolist() == [False, False, True]
    assert paths_of(ROWS).first_passage(["b", "e"]).time.tolist() == [1, 2, 2]
    assert paths_of(ROWS).first_passage("a").time.tolist() == [0, 0, 0]


@pytest.mark.filterwarnings("ignore:.*is biased")
def test_counts_and_times(paths_of):
    assert paths_of(ROWS).transition_counts().loc["a"].tolist() == [0, 2, 1, 1]
    assert paths_of(ROWS).time_in_states().to_numpy().tolist() == [[2, 2], [2, 0], [2, 0.5]]


def test_occupancy_hands_on_the_share_of_the_censored(paths_of):
    # After 3 is censored in b, individual 1 carries both their shares.
    expected = [[2 / 3, 1 / 3, 0, 0], [0, 2 / 3, 0, 1 / 3], [2 / 3, 0, 0, 1 / 3], [0, 0, 2 / 3, 1 / 3]]
    assert paths_of(ROWS).occupancy([1, 2, 3, 4]).to_numpy() == pytest.approx(np.array(expected))


def test_occupancy_is_unbiased_when_censoring_depends_on_the_state():
    model = Model([Transition("a", "b", Exponential(rate=1)), Transition("b", "c", Exponential(rate=1))])

    def hook(person):
        return person.time + person.rng.exponential() if person.state == "b" else None

    shares = np.array(
        [simulate(model, 300, seed=seed, censor=hook).occupancy(1.5).iloc[0] for seed in range(30)]
    )
    error = np.abs(shares.mean(axis=0) - exact.occupancy(model, 1.5).iloc[0])
    assert (error < 4 * shares.std(axis=0, ddof=1) / np.sqrt(30)).all()


@pytest.mark.filterwarnings("ignore:.*is biased")
def test_discounted_rewards(paths_of):
    earned = paths_of(ROWS).rewards(states={"b": 10, "d": 1}, transitions={("a", "b"): -3}, discount=0.5)
    worth = np.exp(-0.5 * np.arange(5))
    assert earned.loc[1].tolist()[:3] == pytest.approx(
        [20 * (worth[1] - worth[3]), 2 * worth[4], -3 * worth[1]]
    )
    assert paths_of(ROWS).rewards(states={"b": 1, "e": 1}, horizon=2.25)["total"].tolist() == [
        1.25,
        0.25,
        0.25,
    ]
    with pytest.raises(SmpsimError, match="pay for ever"):
        paths_of(ROWS).rewards(states={"d": 1})


def test_paths_are_immutable_and_picklable(paths_of):
    paths = pickle.loads(pickle.dumps(paths_of(ROWS)))
    assert paths == paths_of(ROWS)
    for column in (paths.stop, paths.source, paths.duration):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0


def test_pictures_show_states_names_as_text():
    model = Model(
        [Transition("$a^$", "_b", Exponential(rate=1)), Transition("$a^$", "$a^$", Exponential(rate=1))]
    )
    paths = simulate(model, 30, seed=1, censor=2)
    assert b"$a^$" in rendered(plot.diagram(model), "svg")
    for figure in (plot.lanes(paths), plot.occupancy(paths), plot.occupancy(model, 3)):
        assert b"_b" in rendered(figure, "svg")
    times, values = plot.survival(model, 3).axes[0].lines[0].get_data()
    assert values == pytest.approx(np.exp(-times))
