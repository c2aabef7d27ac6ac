"""No flag is accepted and ignored: with every use of every command, it changes the result or is refused.

The flags come from the command tree, and the uses of `estimate`, `exact` and `predict` from the catalogues of
methods and quantities. The flags for reading are tried on every layout in tests/smpsim/files.
"""

import contextlib
import fnmatch
import inspect
import io
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import estimators
import smpsim
from estimators.catalog import BY_NAME as METHODS
from experiments import read_study
from experiments.cli import app, main
from smpsim.quantities import BY_NAME as QUANTITIES

COMMANDS = typer.main.get_command(app).commands
MODEL = """
start = "up"
[[transition]]
from = "up"
to = "down"
effects = { hot = 0.5 }
sojourn = { dist = "exponential", rate = 1 }
[[transition]]
from = "down"
to = "up"
sojourn = { dist = "exponential", rate = 3 }
[[transition]]
from = "down"
to = "dead"
sojourn = { dist = "exponential", rate = 1 }
"""
STUDY = """
replications = 6
seed = 1
methods = ["kaplan-meier", "normal"]
[[scenario]]
name = "plant"
model = "plain.toml"
n = [10, 20]
times = [1, 3]
"""


MEMORY = """
format = 3
parameters = { hot = 1, gain = { dist = "uniform", low = 1, high = 2 } }
variables = { falls = 0, n = 0 }
rewards = { cost = { states = { down = "2 + hot" } }, uptime = { states = { up = 1 } } }
[[transition]]
from = "up"
to = "down"
sojourn = { dist = "exponential", rate = "(1 + min(falls, 2) + n) / (1 + gain * hot)" }
sets = { falls = "falls + 1" }
[[transition]]
from = "down"
to = "up"
sojourn = { dist = "exponential", rate = 3 }
"""
SYSTEM = """
format = 3
parameters = { hot = 1 }
resources = { crew = 1 }
states = { up = "pump.up", down = "True" }
[[part]]
name = "pump"
count = 2
transition = [
    { from = "up", to = "down", sojourn = { dist = "exponential", rate = "1 + hot" } },
    { from = "down", to = "up", sojourn = { dist = "exponential", rate = 3 }, needs = "crew" },
]
"""


def asking_for(name):
    needs = {"times": "--times 2,4", "probs": "--quantiles 0.4", "reward": "--reward up=2"}
    taken = inspect.signature(QUANTITIES[name]).parameters
    return " ".join([f"--quantity {name}", *(flags for key, flags in needs.items() if key in taken)])


# The arguments of each use of each command.
USES = {
    "simulate": {
        "paths": "model.toml -n 4 --seed 1 --covariates hot.csv",
        "system": "system.toml -n 2 --seed 1 --until 5",
    },
    "exact": {
        "system": "system.toml --times 2,4 --quantity occupancy",
        "times": "plain.toml --times 2,4",
        "quantiles": "plain.toml --quantiles 0.4",
        "moments": "plain.toml --moments",
        "tail": "plain.toml --tail",
        "occupancy": "plain.toml --occupancy --times 2,4",
        "steady-state": "plain.toml --steady-state",
        "effects": "model.toml --times 2,4 --covariates hot.csv",
        **{f"quantity {name}": f"plain.toml {asking_for(name)}" for name in QUANTITIES},
    },
    "estimate": {
        "default": "paths.csv --times 2,4",
        "summary": "outages.csv --window 0,20 --summary",
        **{
            f"hazard {name}": f"paths.csv --quantity hazard --times 2,4 --method {name}"
            for name in ("kaplan-meier", "parametric")
        },
        **{f"method {name}": f"paths.csv --times 2,4 --seed 1 --method {name}" for name in METHODS},
        **{f"quantity {name}": f"paths.csv --method markov-mle {asking_for(name)}" for name in QUANTITIES},
    },
    "fit": {"plain": "paths.csv", "effects": "paths.csv --effects hot"},
    "predict": {
        "effects": "fitted.toml --times 2,4 --covariates hot.csv",
        "simulated": "memory.toml --times 2,4 --quantity entries --runs 300 --seed 1",
        "simulated long run": "memory.toml --quantity steady-state --runs 30 --until 50 --seed 1",
        "system": "system.toml --times 2,4 --quantity occupancy",
        "simulated system": "system.toml --engine compiled --runs 30 --until 50 --seed 1",
        "system summary": "system.toml --summary",
        **{f"quantity {name}": f"fitted.toml --covariates hot.csv {asking_for(name)}" for name in QUANTITIES},
    },
    "cea": {
        "memory": "memory.toml --strategies hot=0,1 --cost cost --effect uptime --times 5 --threshold 2 "
        "--draws 5 --runs 20 --seed 1"
    },
    "convert": {"paths": "paths.csv"},
    "stress-strength": {
        f"method {name}": f"samples.csv --stress a --strength b --seed 1 --method {name}"
        for name in ("asymptotic", "nonparametric", "bayes-mixed")
    },
    "study": {"new": "study.toml --out new --workers 1 --format csv"},
    "reproduce": {"new": "kim1987 --out new --replications 2 --workers 1 --format csv"},
    "report": {"stored": "results"},
    "compare": {"stored": "results kaplan-meier normal"},
    "replay": {"stored": "results"},
}

# A value for each flag that takes one. A key of "COMMAND FLAG" comes before a key of "FLAG".
VALUES = {
    "-n": "8",
    "--against": "t",
    "--algorithm": "sampler",
    "--allow": "up:down",
    "--arrivals": """'{dist = "exponential", rate = 2}'""",
    "--bound": "lower",
    "--by": "hot",
    "--c-prior": "3,1",
    "--censor": "0.5",
    "--censored": "dead",
    "--clock": "forward",
    "--cluster": "site",
    "--column": "id=site",
    "--common-effect": "hot",
    "--contrast": "hot=1,0",
    "--cost": "up=3",
    "--count": "n",
    "--covariates": "cold.csv",
    "--date-order": "dmy",
    "--decimal": ",",
    "--difference": "0",
    "--discount": "0.1",
    "--dist": "gamma",
    "--draws": "2",
    "--effect": "down=1",
    "--effects": "site",
    "--either": "x=up,down",
    "--elapsed": "1",
    "--encoding": "utf-16",
    "--engine": "simpy",
    "--entry": "0.5",
    "--event": "dead",
    "--exact": "dead",
    "--family": "lognormal",
    "--first": "up",
    "--format": "json",
    "--frailty": "site",
    "--group": "n",
    "--knots": "1",
    "--landmark": "up",
    "--layout": "etm",
    "--level": "0.8",
    "--max-sojourns": "2",
    "--method": "normal",
    "estimate --method": "all",
    "stress-strength --method": "likelihood",
    "--out": "written.csv",
    "fit --out": "written.toml",
    "study --out": "elsewhere",
    "reproduce --out": "elsewhere",
    "--plot": "picture.svg",
    "--plot-kind": "probability",
    "--precision": "0.1",
    "--quantiles": "0.7",
    "--quantity": "incidence",
    "--reach": "dead=stop",
    "--read-as": "lifetimes",
    "--record": "pump",
    "--reference": "hot=1",
    "--replication": "1",
    "--replications": "3",
    "--restricted-mean": "3",
    "--reward": "down=5",
    "--runs": "50",
    "--scenario": "1",
    "--seed": "2",
    "--set": "hot=3",
    "--shapes": "separate",
    "--sheet": "other",
    "--since": "1",
    "--solver": "simulation",
    "--start": "down",
    "--state": "up+down",
    "--status": "broke",
    "--strategies": "n=0,1",
    "--strata": "hot",
    "--strength": "n",
    "--strength-prior": "3,1",
    "--strength-status": "broke",
    "--stress": "n",
    "--stress-prior": "3,1",
    "--stress-status": "broke",
    "--study": "plain.toml",
    "--target": "down",
    "--threads": "2",
    "--threshold": "9",
    "--ties": "last",
    "--times": "3",
    "--tol": "1e-3",
    "--unit": "hours",
    "--until": "0.5",
    "--value": "a",
    "--visits": "0,1",
    "--warm-up": "0.2",
    "--weights": "site",
    "--where": "'hot == 1'",
    "--window": "0,3",
    "--workers": "0",
}

SOLVED = ("effects", "quantity *", "system", "system summary")
LONG_RUN = ("steady-state", "recurrence", "reward-rate")
# Patterns of "COMMAND USE FLAG" whose result is rightly the same, with the reason.
HARMLESS = {
    "estimate * --seed": "a method with no randomness",
    "predict * --seed": "a model that is solved, not simulated",
    **dict.fromkeys(
        [
            f"predict {use} {flag}"
            for use in SOLVED
            for flag in ("--runs", "--precision", "--until", "--warm-up")
        ],
        "the answer is exact, and a note says that the flag was not needed",
    ),
    "predict system* --bound": "an exact answer has no limits",
    "predict * --threads": "the answer does not depend on the number of threads",
    "predict simulated* --solver": "it is simulated anyway",
    "predict simulated* --precision": "--runs is the most, and is reached first",
    "predict system summary --target": "the last state is the default",
    "simulate system --engine": "auto chooses that engine for so little work",
    "cea * --solver": "it is simulated anyway",
    "estimate summary --in-service": "totals of time and counts do not depend on the ages",
    "estimate hazard * --since": "a hazard is conditional on survival already",
    "* quantity hazard --since": "a hazard is conditional on survival already",
    "* *reward-rate --start": "the long run forgets the start",
    **dict.fromkeys(
        [f"* quantity {name} {flag}" for name in LONG_RUN for flag in ("--covariates", "--set", "--bound")],
        "everyone is absorbed in the end",
    ),
    "* quantity reward-rate --reward": "everyone is absorbed in the end",
    "stress-strength * --seed": "a method with no randomness",
    "simulate * --threads": "the paths do not depend on the number of threads",
    "exact * --tol": "this model's answer is exact anyway",
    "exact * --covariates": "the model has no effects, and a note says so",
    "* *steady-state --start": "the long run forgets the start",
    "* *recurrence --start": "the long run forgets the start",
    "fit * --knots": "there is no spline, and a note says so",
    "* --unit": "the times are numbers, so the unit only labels a picture",
    "estimate *markov-mle --in-service": "exponential sojourns have no memory",
    "estimate quantity * --in-service": "these use markov-mle, and exponential sojourns have no memory",
    "* --date-order": "the table has no dates",
    "* --own-clock": "every path starts at 0",
    "* --delayed-entry": "every path starts at 0",
    "* --new": "that is the default",
    "convert * --in-service": "it says how to analyse the rows, which stay the same",
    "convert * --cluster": "it says how to analyse the rows, which stay the same",
    "stress-strength method nonparametric --shapes": "the method has no family",
    "stress-strength method nonparametric --family": "the method has no family",
}

# Flags that act alike in every use of a command, and so are tried in the first alone.
ALIKE_IN_EVERY_USE = {"--plot", "--format", "--out"} | {
    parameter.opts[0] for parameter in COMMANDS["convert"].params
} - {"--cluster", "--weights", "--in-service"}
TRIED_ELSEWHERE = {"study --scheduler", "reproduce --scheduler"}  # with Dask, in test_killed_workers.py


def flags_of(command):
    return [parameter for parameter in COMMANDS[command].params if parameter.opts[0].startswith("-")]


def cases():
    for command, uses in USES.items():
        for place, use in enumerate(uses):
            for parameter in flags_of(command):
                flag = parameter.opts[0]
                if f"{command} {flag}" not in TRIED_ELSEWHERE and not (place and flag in ALIKE_IN_EVERY_USE):
                    yield pytest.param(command, use, flag, parameter.is_flag, id=f"{command} {use} {flag}")


def run(folder, arguments):
    """The exit code, and what was printed and written."""
    before, printed = set(folder.iterdir()), io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()) as said,
        pytest.raises(SystemExit) as exit_,
    ):
        main(shlex.split(arguments))
    written = sorted(set(folder.iterdir()) - before)
    for path in written:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    result = [printed.buffer.getvalue(), [path.name for path in written]]
    if arguments.startswith("report"):
        result.append((folder / "results" / "report.html").read_bytes())
    return exit_.value.code, result, said.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    texts = {
        "model.toml": MODEL,
        "plain.toml": MODEL.replace("effects = { hot = 0.5 }\n", ""),
        "memory.toml": MEMORY,
        "system.toml": SYSTEM,
        "study.toml": STUDY,
        "outages.csv": "start,stop\n1,2\n5,7\n11,12\n",
        "hot.csv": "hot\n1\n1\n0\n1\n",
        "cold.csv": "hot\n0\n0\n1\n0\n",
    }
    for name, text in texts.items():
        Path(folder, name).write_text(text)
    covariates = {"hot": np.arange(40) % 2, "site": np.arange(40) // 4}
    paths = smpsim.simulate(smpsim.read_model(folder / "model.toml"), 40, seed=1, covariates=covariates)
    paths.write(folder / "paths.csv")
    estimators.fit(paths, dist="exponential", effects="hot").write(folder / "fitted.toml")
    a, b = np.random.default_rng(1).weibull(2, (2, 12)) * [[1], [1.5]]
    samples = pd.DataFrame({"a": a, "b": b, "n": [1, 2, 3] * 4, "broke": [1, 1, 1, 0] * 3})
    samples.to_csv(folder / "samples.csv", index=False)
    with contextlib.chdir(folder), pytest.raises(SystemExit):
        main(["study", "study.toml", "--out", "results", "--workers", "1"])
    return folder


@pytest.fixture(autouse=True)
def _small_published_study(folder, monkeypatch):
    def published_study(name, seed):
        (folder / "study.toml").write_text(STUDY.replace("seed = 1", f"seed = {seed}"))
        design = read_study(folder / "study.toml")
        (folder / "study.toml").write_text(STUDY)
        return design

    monkeypatch.setattr("experiments.sources.published_study", published_study)


@pytest.fixture(scope="module")
def plain_results():
    return {}


def test_every_command_has_a_use():
    assert set(USES) == set(COMMANDS), "Add the arguments of a typical use of the new command to USES."


@pytest.mark.parametrize(("command", "use", "flag", "is_switch"), list(cases()))
def test_a_flag_changes_the_result_or_is_refused(folder, plain_results, command, use, flag, is_switch):
    value = "" if is_switch else VALUES.get(f"{command} {flag}", VALUES.get(flag))
    assert value is not None, f"{flag} has no case. Add a value that should change the result to VALUES."
    arguments = f"{command} {USES[command][use]}"
    if use == f"quantity {value}":
        value = "occupancy"
    if is_switch and flag in arguments.split():
        changed = arguments.replace(f" {flag}", "")
    else:
        changed = f"{arguments} {flag} {value}"
    if arguments not in plain_results:
        plain_results[arguments] = run(folder, arguments)
    code, plain, said = plain_results[arguments]
    assert code == 0, said
    code, result, said = run(folder, changed)
    if code:
        assert code == 2
        assert "Error: " in said
    elif result == plain:
        assert any(fnmatch.fnmatch(f"{command} {use} {flag}", pattern) for pattern in HARMLESS), (
            f"`smpsim {changed}` accepts {flag} and ignores it. Honour it, refuse it (see cli/unused.py), "
            "or add it to HARMLESS with the reason."
        )
