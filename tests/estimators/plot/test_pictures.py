"""Every picture, for long names, twelve states and one individual: no text overlaps or is cut off."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import smpsim as s
from estimators import analyse, fit, plot_estimates, predict
from estimators.plot.forest import draw_forest
from smpsim.plot import lettering
from smpsim.plot.style import canvas, figure_of, only_saving, rendered

pytestmark = pytest.mark.filterwarnings("ignore::smpsim.SmpsimWarning")
LONG = "waiting for the second opinion of the regional specialist centre"
LIVES = pd.DataFrame({"km": [2.0, 3.3, 4.1, 6.7, 9.2, 11], "status": [1, 0, 1, 1, 0, 1]})


@pytest.fixture(autouse=True)
def _no_windows():
    with only_saving():
        yield


def chain(names):
    moves = [s.Transition(a, b, s.Weibull(shape=1.5, scale=2)) for a, b in itertools.pairwise(names)]
    return s.Model([*moves, s.Transition(names[-2], names[0], s.Exponential(rate=0.3))], start=names[0])


def case(name):
    """A model, and paths from it with a covariate."""
    if name == "one individual":
        model = s.Model(
            [
                s.Transition(*ends, s.Exponential(rate=rate))
                for ends, rate in ((("up", "down"), 1), (("down", "up"), 200))
            ]
        )
        return model, s.simulate(model, 1, seed=1, until=20)
    size, stem = (3, f"{LONG} ") if name == "long names" else (12, "stage ")
    model, groups = chain([f"{stem}{k}" for k in range(size)]), [f"{stem}{k % size}" for k in range(120)]
    return model, s.simulate(
        model, 120, seed=1, covariates={"group": groups}, censor=s.Uniform(low=1, high=20 * size)
    )


def system_of(model):
    return s.System([s.Part("a_part_with_a_very_long_name_indeed", model.transitions, count=2)])


PICTURES = {
    "diagram": lambda model, paths: s.plot.diagram(model),
    "lanes": lambda model, paths: s.plot.lanes(paths),
    "occupancy": lambda model, paths: s.plot.occupancy(paths),
    "timeline": lambda model, paths: s.plot.timeline(system_of(model), 20, seed=1),
    "exact": lambda model, paths: s.plot.quantity(model, s.TimeInState(9)),
    "survival": lambda model, paths: analyse(
        paths, method="kaplan-meier", target=model.states[-1], by=list(paths.covariates)
    ).plot(),
    "hazard": lambda model, paths: analyse(paths, "hazard", target=model.states[-1]).plot(),
    "entries": lambda model, paths: analyse(
        paths, "entries", state=model.states[1], method="semi-markov"
    ).plot(),
    "long run": lambda model, paths: analyse(paths, "steady-state").plot(),
    "fit": lambda model, paths: fit(paths).plot(),
    "probability": lambda model, paths: fit(
        paths, dist="exponential" if len(model.states) > 3 else "weibull"
    ).plot(kind="probability"),
    "forest": lambda model, paths: (
        fit(paths, effects={model.states[:2]: "group"}).plot(kind="forest") if paths.covariates else canvas()
    ),
}


def faults(figure):
    """The texts that leave the figure, and the pairs that overlap, among those that are really drawn."""
    boxes, draw = {}, Text.draw

    def recording(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer).padded(-1)
        draw(text, renderer)

    FigureCanvasAgg(figure).draw()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        figure.canvas.draw()
    cut = [text.get_text() for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4]
    pairs = itertools.combinations(boxes, 2)
    return cut + [(a.get_text(), b.get_text()) for a, b in pairs if boxes[a].overlaps(boxes[b])]


def test_the_check_finds_faults():
    figure = canvas()
    for x, text in [(0.5, "first"), (0.5, "second"), (0.99, "too far")]:
        figure.text(x, 0.5, text)
    assert faults(figure) == ["too far", ("first", "second")]


@pytest.mark.parametrize("name", ["long names", "twelve states", "one individual"])
@pytest.mark.parametrize("picture", PICTURES)
def test_no_text_overlaps_or_is_cut_off(picture, name):
    assert faults(PICTURES[picture](*case(name))) == []


@pytest.mark.parametrize("spread", [1.002, 1.5, 30, 1e5, 1e200])
def test_a_forest_has_a_readable_axis(spread):
    ratios = pd.DataFrame(
        {"from": "a", "to": "b", "effect": ["x", "arm[new]"], "kind": "hazard", "ratio": [1, spread**0.1]}
    ).assign(lower=1 / spread, upper=spread)
    draw_forest(ax := canvas().subplots(), ratios, {}, 0.95, "both")
    assert 3 <= len(ax.get_xticks()) <= 7
    assert faults(figure_of(ax)) == []


def test_kaplan_meier_steps_at_the_events_and_marks_the_censoring():
    [ax] = analyse(s.read_paths(LIVES, columns={"time": "km"}), times=[10], method="kaplan-meier").plot().axes
    (t, heights), marks = ax.lines[0].get_data(), ax.lines[1].get_xydata()
    assert t[1:][np.diff(heights) < 0].tolist() == [2, 4.1, 6.7]
    assert marks == pytest.approx(np.array([[3.3, 5 / 6], [9.2, 5 / 12]]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("km", "survival probability")


def test_a_weibull_is_straight_on_its_probability_plot():
    fitted = fit(s.read_paths(LIVES, columns={"time": "km"}))
    failures, suspensions, line, bound = (
        fitted.plot(kind="probability", level=0.9, bound="lower").axes[0].lines
    )
    assert -np.expm1(-np.exp(failures.get_ydata())) == pytest.approx([1 / 12, 13 / 48, 23 / 48, 19 / 24])
    assert suspensions.get_xdata().tolist() == [3.3, 9.2]
    shape, scale = fitted.to_frame()["estimate"]
    assert line.get_ydata() == pytest.approx(shape * np.log(line.get_xdata() / scale))
    b20 = analyse(
        fitted._data.paths, s.Quantile([0.2]), method="parametric", level=0.9, bound="lower"
    ).to_frame()
    crossing = np.interp(np.log(b20["lower"][0]), np.log(bound.get_xdata()), bound.get_ydata())
    assert crossing == pytest.approx(np.log(-np.log(0.8)), abs=0.01)


def test_the_observed_failures_lie_under_the_estimate_and_no_short_outage_vanishes():
    log = s.read_paths(
        pd.DataFrame({"start": [101.1, 350.3, 720.7], "stop": [101.2, 350.5, 720.8]}), window=(0, 1000)
    )
    [ax] = analyse(log, "entries", state="down", times=[900]).plot().axes
    assert ax.lines[-1].get_xydata().tolist() == [[0, 0], [101.1, 1], [350.3, 2], [720.7, 3], [900, 3]]
    [lines] = [drawn for drawn in s.plot.occupancy(log).axes[0].collections if drawn.get_gid() == "short"]
    assert [segment[0, 0] for segment in lines.get_segments()] == [101.1, 350.3, 720.7]
    outages = pd.DataFrame({"id": [1, 2, 1], "start": [101.1, 350.3, 720.7], "stop": [101.2, 350.5, 720.8]})
    log = s.read_paths(outages, window=(0, 1000))
    t, up = (
        analyse(log, "occupancy", state="up", times=[900], method="aalen-johansen")
        .plot()
        .axes[0]
        .lines[0]
        .get_data()
    )
    assert t[up < 0.9] == pytest.approx([101.1, 350.3, 720.7])


def test_predictions_are_named_by_their_covariates():
    model = s.Model([s.Transition("up", "down", s.Exponential(rate=1), effects={"age": 0.01, "dose": 1})])
    [ax] = plot_estimates(predict(model, [1, 2], covariates={"age": [40, 60], "dose": [1, 1]})).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["age = 40", "age = 60"]


def test_letters_that_no_font_has_give_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rendered(s.plot.diagram(chain(["\U00030000", "\U00030001", "c"])), "png")
    if lettering._families_for(frozenset("\U00030000"))[0]:
        pytest.skip("an installed font has even these letters")
    assert [str(warning.message)[:17] for warning in caught] == ["no installed font"]


def test_an_installed_font_is_used_for_letters_that_the_usual_one_lacks():
    letter = "\u2900"  # in the STIX fonts that come with Matplotlib
    letter = next(
        x
        for x in map(chr, range(ord(letter), 0x2B00))
        if x not in lettering._letters_in(font_manager.findfont("DejaVu Sans"))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rendered(s.plot.diagram(chain([letter, "b", "c"])), "png")
