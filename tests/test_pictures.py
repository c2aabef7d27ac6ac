"""Every picture, for long names, twelve states and one individual: no text overlaps or is cut off."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import special

import smpsim as s
from estimators import analyse, cea, fit, plot_estimates, predict
from estimators.plot.forest import draw_forest
from estimators.stress_strength import TwoSamples, plot_fit
from experiments import Scenario, Study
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


def visits(model, paths):
    if len(paths) == 1:
        table = pd.DataFrame({"id": 1, "time": range(9), "state": list("aabbbaaab")})
        return fit(s.read_paths(table, read_as="visits"), dist="exponential", allow="a:b,b:a").plot()
    seen = s.simulate(model, 5 * len(paths), seed=1, visits=np.linspace(0, 2 * len(model.states), 9))
    moves = [(move.source, move.dest) for move in model.transitions]
    return fit(seen, dist="exponential", allow=moves).plot()


def strategies(model, paths):
    moves = [replace(model.transitions[0], hazard_ratio=f"1 + gain * (arm == '{model.states[0]}')")]
    model = s.Model(
        [*moves, *model.transitions[1:]],
        parameters={"gain": s.Uniform(low=0, high=1)},
        variables={"arm": "'none'"},
    )
    rewards = {"cost": {model.states[1]: 25_000}, "effect": {model.states[0]: 1}}
    asked = {"times": 2, "threshold": [20_000, 30_000], "draws": 5, "runs": 50, "solver": "simulation"}
    return cea(model, strategies={"arm": model.states}, seed=1, **rewards, **asked).plot()


def stress_and_strength(model, paths):
    samples = TwoSamples(paths.duration[paths.source == 0], paths.duration[paths.source == 1])
    return plot_fit(samples, names=model.states[:2], label=model.states[0])


PICTURES = {
    "visits": visits,
    "strategies": strategies,
    "stress and strength": stress_and_strength,
    "system": lambda model, paths: s.plot.diagram(system_of(model)),
    "states": lambda model, paths: analyse(paths, "occupancy", state=model.states[:4], times=[5]).plot(),
    "counts": lambda model, paths: plot_estimates(
        predict(
            system_of(model), s.Occupancy([0, 1, 2]), solver="simulation", engine="simpy", runs=20, seed=1
        )
    ),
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
        fit(paths, effects={model.states[:2]: "group"}).plot(kind="forest")
        if paths.covariates
        else pytest.skip("one individual shows no effect")
    ),
}


def text_faults(figure):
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
    assert text_faults(figure) == ["too far", ("first", "second")]


@pytest.mark.parametrize("name", ["long names", "twelve states", "one individual"])
@pytest.mark.parametrize("picture", PICTURES)
def test_no_text_overlaps_or_is_cut_off(picture, name):
    assert text_faults(PICTURES[picture](*case(name))) == []


@pytest.mark.parametrize("name", ["long names", "twelve states"])
@pytest.mark.parametrize("command", ["simulate m.toml -n 30 --seed 1", "exact m.toml --times 9"])
def test_the_commands_panels_do_not_run_into_each_other(command, name, cli, monkeypatch):
    figures = []
    monkeypatch.setattr("smpsim.plot.style.save", lambda figure, file: figures.append(figure))
    s.write_model(case(name)[0], "m.toml")
    cli(*command.split(), "--unit", "weeks", "--plot", "p.png")
    assert text_faults(figures[0]) == []
    assert "time since the start (weeks)" in [ax.get_xlabel() for ax in figures[0].axes]


def report_figures(stem, count, folder):
    """The figures of the report of a study with `count` methods, and names that begin with `stem`."""
    factors = {"n": [5, 10], "site": [f"{stem} {k}" for k in range(min(count, 3))]}
    scenarios = Scenario.grid(lambda rng, n, site: rng.normal(size=n).mean(), factors, truth=0)
    methods = {
        f"{stem} {k}": lambda x, level, half=0.3 + k / 10: (x, x - half, x + half) for k in range(count)
    }
    figures = {}

    def keep(_, name, draw):
        figures[name] = draw()
        return ""

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("experiments.report.page._picture", keep)
        Study(scenarios, methods, replications=20, seed=1).run().report(folder)
    return figures


@pytest.mark.parametrize(("stem", "count"), [(LONG, 3), ("method", 12), ("method", 1)])
def test_no_text_overlaps_in_a_studys_report(stem, count, tmp_path):
    figures = report_figures(stem, count, tmp_path)
    assert {"coverage", "map", "zip", "coverage-by-factor"} <= set(figures)
    assert {name: found for name, figure in figures.items() if (found := text_faults(figure))} == {}


@pytest.mark.parametrize("spread", [1.002, 1.5, 30, 1e5, 1e200])
def test_a_forest_has_a_readable_axis(spread):
    ratios = pd.DataFrame(
        {"from": "a", "to": "b", "effect": ["x", "arm[new]"], "kind": "hazard", "ratio": [1, spread**0.1]}
    ).assign(lower=1 / spread, upper=spread)
    draw_forest(ax := canvas().subplots(), ratios, {}, 0.95, "both")
    assert 3 <= len(ax.get_xticks()) <= 7
    assert text_faults(figure_of(ax)) == []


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


def test_a_state_has_one_colour_in_a_timeline_and_the_runs_are_called_runs(root):
    system = s.read_model(root / "examples/models/two_of_three.toml")
    panels = [
        s.plot.timeline(system, 20_000, seed=1).axes[0],
        s.plot.occupancy(s.simulate(system, 3, until=500, seed=1, engine="simpy")).axes[0],
    ]
    timeline, occupancy = (
        {
            text.get_text(): patch.get_facecolor()
            for text, patch in zip(key.texts, key.legend_handles, strict=True)
        }
        for key in (ax.get_legend() for ax in panels)
    )
    assert len(set(timeline.values())) == 3
    assert occupancy == {state: timeline[state] for state in ("up", "down")}
    assert panels[1].get_ylabel() == "share of runs"
    pumps = s.simulate(system, 1, until=500, seed=1, engine="simpy", record="pump")
    assert s.plot.occupancy(pumps).axes[0].get_ylabel() == "share of individuals"


def test_a_systems_count_is_not_called_a_probability(root):
    ward = s.read_model(root / "examples/models/ward.toml")
    queue = predict(ward, s.Occupancy([0, 30], state="bed.waiting"), runs=50, engine="simpy", seed=1)
    [ax] = plot_estimates(queue).axes
    assert (ax.get_ylabel(), ax.get_legend()) == ("mean of bed.waiting", None)
    with pytest.raises(s.SmpsimError, match="a count is not one"):
        plot_estimates(queue, complement=True)


def test_a_models_short_fixed_outage_is_drawn_at_its_true_times():
    model = s.Model(
        [s.Transition("up", "down", s.Fixed(value=33.3)), s.Transition("down", "up", s.Fixed(value=0.1))]
    )
    t, up = s.plot.quantity(model, s.Occupancy(90, state="up")).axes[0].lines[0].get_data()
    assert t[1:][np.diff(up) < -0.5] == pytest.approx([33.3, 66.7])


def test_the_figure_of_a_trial_has_the_numbers_at_risk_and_the_test():
    table = pd.DataFrame({"time": range(1, 9), "status": 1, "arm": list("aaaabbbb")})
    [ax] = analyse(s.read_paths(table, unit="weeks"), by="arm", test=True, times=[8]).plot().axes
    # Arm a expects 4/8 + 3/7 + 2/6 + 1/5 = 1.462 of its 4 events, with the variance 0.8771: χ² = 7.344.
    assert ax.get_title().endswith("log-rank test: p = 0.0067")
    texts = [text.get_text() for text in ax.texts]
    assert texts[1:] == ["arm = a", *"443210000", "arm = b", *"444444321"]
    assert ax.get_xlabel() == "time (weeks)"


def test_a_forest_names_the_reference_and_cuts_an_interval_that_would_hide_the_others():
    ratios = pd.DataFrame(
        {"from": "a", "to": "b", "effect": ["arm[new]", "x"], "kind": "hazard", "ratio": [0.5, 1e8]}
    )
    ratios = ratios.assign(lower=[0.25, 0], upper=[0.9, np.inf])
    draw_forest(ax := canvas().subplots(), ratios, {"arm": np.array(["old", "new"])}, 0.95, "both")
    assert ax.get_yticklabels()[0].get_text() == "arm: new vs old"
    assert ax.texts[0].get_text() == "0.500 (0.250 to 0.900)"
    assert 0.2 < ax.get_xlim()[0] < 0.25 and 1 < ax.get_xlim()[1] < 1.2


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({}, "forest", "has none"),
        ({}, "weibull", "kind of plot"),
        ({"effects": "x"}, "probability", "one group at a time"),
        ({"dist": "cox"}, "probability", "one group at a time"),
    ],
)
def test_a_picture_that_does_not_apply_is_refused(options, kind, message):
    fitted = fit(s.read_paths(LIVES.assign(x=[0, 1] * 3), columns={"time": "km"}), **options)
    with pytest.raises(s.SmpsimError, match=message):
        fitted.plot(kind=kind)


@pytest.mark.parametrize("dist", ["lognormal", "loglogistic", "gamma", "gompertz", "gengamma", "spline"])
def test_the_bounds_of_a_large_sample_are_those_of_its_prediction(dist):
    table = pd.DataFrame({"time": np.random.default_rng(1).gamma(3, size=150), "status": 1})
    fitted = fit(table, dist=dist)
    upper, lower = fitted.plot(kind="probability").axes[0].lines[-2:]
    t, heights = upper.get_xdata()[60:90:10], np.array([upper.get_ydata(), lower.get_ydata()])[:, 60:90:10]
    failed = {"lognormal": special.ndtr, "loglogistic": special.expit}.get(
        dist, lambda y: -np.expm1(-np.exp(y))
    )
    answer = fitted.predict(t)
    assert failed(heights) == pytest.approx(1 - np.array([answer.lower, answer.upper]), rel=5e-3)


def test_stress_and_strength_are_drawn_in_the_users_words():
    samples = TwoSamples([1.1, 0.7, 1.6], [2.4, 1.5, 2.9])
    left, right = plot_fit(samples, names=("load", "capacity"), label="kN").axes
    assert (left.get_xlabel(), right.get_xlabel()) == ("kN", "kN")
    assert [text.get_text() for text in left.get_legend().texts] == ["load", "capacity"]


def test_a_figure_of_the_users_keeps_its_size():
    figure = Figure(figsize=(5, 3))
    s.plot.lanes(case("long names")[1], ax=figure.subplots())
    assert figure.get_size_inches().tolist() == [5, 3]


def test_long_labels_keep_the_dose_and_the_ticks_are_the_times_asked_for():
    arms = [f"Examplimab {dose} mg with carboplatin and paclitaxel" for dose in (100, 200)]
    table = pd.DataFrame({"time": range(1, 25), "status": 1, "arm": arms * 12, "site": list("aabb") * 6})
    analysis = analyse(table, by="arm", test=True, strata="site", times=[6, 12, 18], method="kaplan-meier")
    [ax] = analysis.plot().axes
    assert ax.get_xticks().tolist() == [0, 6, 12, 18]
    assert "stratified log-rank" in ax.get_title()
    rows = [text.get_text() for text in ax.texts if "arm" in text.get_text()]
    assert rows == [f"arm = Examplimab {dose} mg with …" for dose in (100, 200)]
