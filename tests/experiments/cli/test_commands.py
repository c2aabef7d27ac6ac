import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from smpsim import read_model, read_paths, simulate


@pytest.fixture(autouse=True)
def examples(root, tmp_path):
    shutil.copytree(root / "examples", tmp_path, dirs_exist_ok=True)


def table(run):
    assert run.code == 0, run.err
    return pd.read_csv(io.StringIO(run.out))


@pytest.mark.parametrize("out", ["p.csv", "p.parquet"])
def test_simulate_writes_the_paths_that_python_gives(cli, out):
    assert cli("simulate", "pump.toml", "-n", 40_000, "--seed", 1, "--until", 50, "--out", out).code == 0
    assert read_paths(out) == simulate(read_model("pump.toml"), 40_000, seed=1, until=50)


def test_simulate_with_covariates_and_a_picture(cli, tmp_path):
    (tmp_path / "people.csv").write_text("ID;Treated;site\n007;1;x\n7;0;y\n")
    distribution = '{dist = "uniform", low = 5, high = 9}'
    rows = cli(
        "simulate",
        "illness_death.toml",
        "--covariates",
        "people.csv",
        "--censor",
        distribution,
        "--plot",
        "p.png",
    ).out.splitlines()
    assert rows[0] == "id,from,to,start,stop,treated,site"
    assert rows[1].startswith("007,healthy,")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_exact(cli, tmp_path):
    result = table(
        cli("exact", "kim1987_exponential.toml", "--times", "0.5,1", "--format", "csv", "--plot", "p.svg")
    )
    assert result.round(4).to_dict("list") == {"t": [0.5, 1], "survival": [0.7866, 0.6203]}
    assert json.loads(cli("exact", "kim1987_exponential.toml", "--moments", "--format", "json").out)[0][
        "mean"
    ] == pytest.approx(2.1)
    assert "<svg" in (tmp_path / "p.svg").read_text()


def test_estimate_with_every_method(cli):
    options = "--target 2 --start 1 --times 3,7,14,28 --method all --format csv"
    run = cli("estimate", "icu_ventilation.csv", *options.split())
    result = table(run).set_index("method")
    assert result.index.nunique() == 9
    assert result["estimate"]["markov-mle"].tolist() == pytest.approx(
        [0.9192511, 0.7837242, 0.5520982, 0.2444089], abs=1e-6
    )
    assert "747 individuals, 1,141 sojourns, 14 censored" in run.err
    assert "Warning" not in run.err


def test_estimate_warns_when_the_default_methods_differ(cli):
    run = cli("estimate", "icu_ventilation.csv", "--start", 0, "--times", 14, "--format", "json")
    assert [row["method"] for row in json.loads(run.out)] == ["semi-markov", "kaplan-meier"]
    assert "differ by more than chance" in run.err


def test_estimate_by_group(cli, tmp_path):
    (tmp_path / "d.csv").write_text("id,from,to,duration,arm\n1,a,d,1,=x\n2,a,d,3,=x\n3,a,d,5,y\n4,a,,6,y\n")
    result = table(
        cli(
            "estimate",
            "d.csv",
            "--by",
            "arm",
            "--times",
            2,
            "--method",
            "kaplan-meier",
            "--format",
            "csv",
            "--plot",
            "p.png",
        )
    )
    assert result[["arm", "estimate"]].to_numpy().tolist() == [["'=x", 0.5], ["y", 1]]
    assert table(cli("estimate", "d.csv", "--quantiles", 0.5, "--format", "csv"))["estimate"].tolist() == [
        3,
        3,
    ]


def test_from_data_to_a_model_and_back_to_r(cli, icu):
    assert cli("fit", "icu_ventilation.csv", "--dist", "weibull", "--out", "m.toml").code == 0
    assert read_model("m.toml").start == pytest.approx({"0": 367 / 747, "1": 380 / 747})
    assert cli("convert", "icu_ventilation.csv", "--layout", "etm", "--out", "etm.csv").code == 0
    assert (list(pd.read_csv("etm.csv")), read_paths("etm.csv")) == (["id", "from", "to", "time"], icu)


def test_stress_strength_shows_enough_digits_near_one(cli, tmp_path):
    pd.DataFrame({"a": np.linspace(9, 11, 12), "b": np.linspace(19, 23, 12)}).to_csv("d.csv", index=False)
    arguments = ["stress-strength", "d.csv", "--stress", "a", "--strength", "b", "--bound", "lower"]
    exact = table(cli(*arguments, "--format", "csv")).iloc[0]
    printed = cli(*arguments, "--plot", "p.png").out.splitlines()
    assert "shape c = " in printed[0]
    failure = [1 - float(printed[-2].split()[2]), float(printed[-1].split(": ")[1].split(",")[0])]
    assert failure == pytest.approx([1 - exact["estimate"]] * 2, rel=0.01)
    assert exact["estimate"] > 0.99999
    assert (tmp_path / "p.png").exists()


MINE = """
def draw(rng, n):
    return rng.normal(size=n)

class Picky:
    def __init__(self, limit):
        self.limit = limit

    def estimate(self, x, level):
        if x[0] > self.limit:
            raise ValueError("too big")
        return x.min(), x.max()
"""
STUDY = """
replications = 30
methods = [{ method = "estimators.py:Picky", limit = 1 }]
[[scenario]]
type = "estimators.py:draw"
truth = 0
n = [2, 3]
"""


def test_a_users_own_study_from_run_to_replay(cli, tmp_path):
    (tmp_path / "estimators.py").write_text(MINE)
    (tmp_path / "s.toml").write_text(STUDY)
    summary = table(cli("study", "s.toml", "--out", "r", "--workers", 1, "--format", "csv"))
    assert summary[["scenario", "n", "method"]].to_numpy().tolist() == [
        ["draw", 2, "Picky"],
        ["draw", 3, "Picky"],
    ]
    replayed = cli("replay", "r", "--out", "sample.csv")
    assert 'raise ValueError("too big")' in replayed.err
    assert pd.read_csv("sample.csv").iloc[0, 0] > 1
    (tmp_path / "r/report.html").unlink()
    assert (cli("report", "r").code, (tmp_path / "r/report.html").exists()) == (0, True)
    assert table(cli("compare", "r", "Picky", "Picky", "--format", "csv"))["length_difference"].tolist() == [
        0,
        0,
    ]
    (tmp_path / "estimators.py").write_text(MINE + "# changed\n")
    assert "different study" in cli("study", "s.toml", "--out", "r").err


def test_a_study_file_names_stress_strength(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'replications = 3\nmethods = ["asymptotic"]\n'
        '[[scenario]]\ntype = "stress-strength"\nfamily = "chen"\nn1 = 9\nr = [0.7, 0.9]\n'
    )
    summary = table(cli("study", "s.toml", "--out", "r", "--workers", 1, "--format", "csv"))
    assert list(summary)[:7] == ["family", "n1", "n2", "r", "method", "t", "level"]
    assert summary["truth"].tolist() == [0.7, 0.9]


@pytest.mark.parametrize(
    ("name", "rows", "file"),
    [("kim1987", 576, "comparison.csv"), ("stress-strength", 144, "figures/published-coverage.png")],
)
def test_reproduce(cli, tmp_path, name, rows, file):
    run = cli("reproduce", name, "--replications", 4, "--workers", 1, "--out", "r")
    assert run.out.lower().count("borne out") == 6
    assert len(run.out.splitlines()) <= 24
    assert len(pd.read_csv("r/summary.csv")) == rows
    assert (tmp_path / "r" / file).exists()
    stored = pd.read_parquet(next((tmp_path / "r/replications/scenario-1/method-0").iterdir()))
    again = table(cli("replay", "r", "--scenario", 1, "--replication", 0, "--format", "csv"))
    assert again["lower"][0] == pytest.approx(stored["lower"][0])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate nothing.toml -n 3", "cannot read nothing.toml"),
        ("simulate pump.toml -n 0", "n must be"),
        ("simulate pump.toml -n 3 --seed -1", "seed must be"),
        ("simulate repair_crews.toml -n 3", "--until"),
        ("simulate pump.toml -n 3 --out pump.toml", "also the input"),
        ("simulate pump.toml -n 3 --out no/such.csv", "folder that exists"),
        ("simulate pump.toml -n 3 --plot p.txt", ".png"),
        ("simulate pump.toml -n 3 --censor soon", "give a number"),
        ("exact pump.toml --times 1,x", "--times must be numbers"),
        ("exact pump.toml --times 1 --target scraped", "Did you mean 'scrapped'"),
        ("estimate icu_ventilation.csv --method kaplan", "Did you mean 'kaplan-meier'"),
        ("estimate icu_ventilation.csv --by sex", "unknown covariate"),
        ("estimate icu_ventilation.csv --column patient", "ROLE=NAME"),
        ("estimate pump.toml", "pump.toml"),
        ("convert icu_ventilation.csv --out ./icu_ventilation.csv", "also the input"),
        ("fit icu_ventilation.csv --dist webull", "Did you mean 'weibull'"),
        (
            "stress-strength insulating_fluid.csv --stress 39 --strength 34 --group voltage --value time",
            "26, 30, 34, 38",
        ),
        ("study pump.toml --out r", "unknown key"),
        ("study pump_study.toml --out pump.toml", "cannot make the folder"),
        ("reproduce kim", "kim1987"),
        ("report .", "not a result folder"),
    ],
)
def test_bad_input_exits_with_two_and_a_cure(cli, command, message):
    run = cli(*command.split())
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_the_command_works_in_a_pipe_beside_clashing_names(tmp_path, environment):
    (tmp_path / "experiments").mkdir()
    for name in ("experiments/__init__.py", "estimators.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')\n")
    script = "smpsim simulate pump.toml -n 9 | smpsim estimate - && "
    script += "smpsim study pump_study.toml --out r --replications 4 --workers 2"
    run = subprocess.run(script, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Read standard input" in run.stderr
