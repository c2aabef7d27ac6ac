"""What is particular to the compiled engine."""

import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import predict
from smpsim import Fixed, Model, Part, SmpsimError, SteadyState, System, Transition, simulate


def test_results_do_not_depend_on_the_number_of_threads(example):
    system = example("two_of_three")
    one, three = (simulate(system, 40, until=1e7, seed=1, threads=k, engine="compiled") for k in (1, 3))
    pd.testing.assert_frame_equal(one.to_frame(), three.to_frame())
    assert len(np.unique(one.stop[one.offsets[:-1]])) == 40
    one, three = (predict(system, SteadyState(), seed=1, threads=k).to_frame() for k in (1, 3))
    pd.testing.assert_frame_equal(one, three)


def test_memory_does_not_grow_with_the_length_of_a_run(example):
    def peak(until):
        tracemalloc.start()
        predict(example("two_of_three"), SteadyState(), runs=2, until=until, seed=1, engine="compiled")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1e4)
    assert peak(1e8) < 1.5 * peak(1e7)


@pytest.mark.parametrize("own", [stats.pareto(3), lambda rng, size: 1 + rng.pareto(3, size)])
def test_a_users_own_distribution_is_drawn_from(own):
    system = System([Part("p", [Transition("a", "a", own)])])
    paths = simulate(system, 1, until=30_000, record="p", engine="compiled", seed=1)
    assert stats.kstest(paths.duration[:-1], stats.pareto(3).cdf).pvalue > 1e-4


def test_a_bad_draw_from_a_users_distribution_is_an_error():
    system = System([Part("p", [Transition("a", "a", lambda rng, size: rng.normal(3, 1, size))])])
    with pytest.raises(SmpsimError, match="0 or more"):
        simulate(system, 1, until=1e6, record="p", engine="compiled", seed=1)


def random_expression(rng, depth):
    if not depth:
        return str(rng.choice(["x", "y", "z", "0", "1", "2", "0.1", "True"]))
    a, b, c = (random_expression(rng, rng.integers(depth)) for _ in range(3))
    forms = [f"({a} {sign} {b})" for sign in "+ - * / % ** == != < <= > >= and or".split()]
    forms += [f"{name}({a})" for name in ("-", "abs", "exp", "log", "sqrt", "floor")]
    forms += [
        f"(not {a})",
        f"min({a}, {b}, {c})",
        f"max({a}, {b})",
        f"({a} if {b} else {c})",
        f"({a} in (1, 2))",
        f"({a} < {b} <= {c})",
    ]
    return str(rng.choice(forms))


@pytest.mark.parametrize("seed", range(4))
def test_every_engine_gives_an_expression_the_same_value_or_refuses_it(seed):
    rng = np.random.default_rng(seed)

    def value(text, covariates, engine):
        try:
            steps = [
                Transition("a", "b", Fixed(value=1), sets={"v": text}),
                Transition("b", "c", Fixed(value=1)),
            ]
            model = Model(steps, variables={"v": 0, "x": 0, "y": 0, "z": 0})
            return simulate(model, 1, covariates=covariates, engine=engine).to_frame()["v"].iloc[1]
        except SmpsimError:
            return np.nan

    for _ in range(60):
        text = random_expression(rng, 3)
        covariates = {name: [rng.choice([-2, -0.5, 0, 0.3, 1, 3])] for name in "xyz"}
        first, *others = (value(text, covariates, engine) for engine in ("vector", "simpy", "compiled"))
        assert others == pytest.approx([first] * 2, nan_ok=True), (text, covariates)


ENDLESS = """
import smpsim, estimators, sys
system = smpsim.read_model(sys.argv[1])
estimators.predict(system, smpsim.SteadyState(), runs=2, until=1e4, engine="compiled")
import threading
threading.Timer(0.5, print, ["running"], {"flush": True}).start()
estimators.predict(system, smpsim.SteadyState(), runs=4, until=1e12, engine="compiled", threads=2)
"""


def test_ctrl_c_stops_a_long_run(spawn, root):
    file = root / "examples" / "models" / "two_of_three.toml"
    process = spawn(sys.executable, "-c", ENDLESS, file, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]


def test_a_function_compiles_where_no_cache_can_be_written(tmp_path, environment):
    # Files stand where the cache folders would go, since permissions do not stop the root user.
    (tmp_path / "own.py").write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__" / "below")
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = "import own; from smpsim.numerics.compiling import compiled; print(compiled(own.double)(21))"
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment | places, capture_output=True, text=True
    )
    assert result.stdout == "42\n", result.stderr
