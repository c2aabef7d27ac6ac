"""Systems, in events a second on one core, as ratios to plain SimPy, Ciw and RePyability.

Two programs for one system have the same events in a unit of simulated time, so speeds are compared in
simulated time a second. Ours is that of a whole call of `predict`, with its pilot runs.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import plain_systems
import rivals
from measure import Row, best_times

from estimators import predict
from smpsim import Exponential, Part, SteadyState, System, Transition, read_model

MODELS = Path(__file__).parents[1] / "examples" / "models"
PUMPS, WARD, PRIORITY = (read_model(MODELS / f"{name}.toml") for name in ("two_of_three", "ward", "priority"))
FLEET = System(
    [Part("pump", PUMPS.parts[0].model, count=3000)],
    resources={"crew": 100},
    states={"up": "pump.up >= 2910", "down": True},
)
START = """
import sys, time, smpsim
system = smpsim.read_model(sys.argv[1])
began = time.perf_counter()
smpsim.simulate(system, 1, until=1e4, engine="compiled")
print(time.perf_counter() - began)
"""


def ours(system: System, state: str, until: float, runs: int = 32, **options: object) -> float:
    options = {"engine": "compiled"} | options
    return predict(
        system, SteadyState(state=state), until=until / runs, runs=runs, seed=1, **options
    ).estimate.item()


def compared(name: str, own: Callable[[float], float], length: float, others: dict) -> Iterator[Row]:
    """`others` has each rival's program, and the length of time that it is to simulate."""
    jobs = [partial(own, length), *(partial(job, until) for job, until in others.values())]
    own_answer, *answers = (job() for job in jobs)
    own_seconds, *seconds = best_times(*jobs, rounds=3)
    for (rival, (_, until)), answer, time in zip(others.items(), answers, seconds, strict=True):
        mean, events = answer if isinstance(answer, tuple) else (answer, None)
        assert abs(mean / own_answer - 1) < 0.2, f"{rival} does not simulate the same {name}"
        speed = f" ({events / until * length / own_seconds:,.0f} events a second)" if events else ""
        yield Row(f"{name} / {rival}", f"{length / own_seconds / (until / time):.3g}x{speed}")


def installed(package: str, name: str, job: Callable[[float], float], until: float) -> dict:
    return {name: (job, until)} if find_spec(package) else {}


def start_times() -> list[float]:
    """The first call in a new process, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", START, MODELS / "two_of_three.toml"]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [
            float(subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL))
            for _ in range(2)
        ]


def exact_chain(parts: int = 17) -> Row:
    """Independent parts in parallel, whose unavailability is the product of their own."""
    rates = [0.05 + 0.002 * k for k in range(parts)]
    units = [
        Part(
            f"p{k}",
            [Transition("up", "down", Exponential(rate=rate)), Transition("down", "up", Exponential(rate=1))],
        )
        for k, rate in enumerate(rates)
    ]
    system = System(units, states={"up": " or ".join(f"{unit.name}.up" for unit in units), "down": True})
    began, truth = perf_counter(), 1.0
    value = predict(system, SteadyState(state="down"), solver="exact").estimate.item()
    for rate in rates:
        truth *= rate / (1 + rate)
    return Row(
        f"exact unavailability of {truth:.0e}, {2**parts:,} states: time, relative error",
        f"{perf_counter() - began:.0f} s, {abs(value / truth - 1):.0e}",
    )


def rows() -> Iterator[Row]:
    pumps = partial(ours, PUMPS, "down")
    plain = {"plain SimPy": (plain_systems.pumps, 2e7)}
    yield from compared(
        "two_of_three",
        pumps,
        2e9,
        plain | installed("repyability", "RePyability with Numba", rivals.repyability_pumps, 5e8),
    )
    yield from compared("two_of_three on the SimPy engine", partial(pumps, engine="simpy"), 1e7, plain)
    fleet = {"plain SimPy": (partial(plain_systems.pumps, count=3000, needed=2910, crews=100), 2e4)}
    yield from compared("3,000 pumps and 100 crews", partial(ours, FLEET, "down"), 1e6, fleet)
    for name, own, program, in_ciw, until in (
        ("ward", partial(ours, WARD, "patient.ill"), plain_systems.ward, rivals.ciw_ward, 2e5),
        (
            "priority",
            partial(ours, PRIORITY, "routine.present"),
            plain_systems.priority,
            rivals.ciw_priority,
            1e5,
        ),
    ):
        others = {"plain SimPy": (program, until)} | installed("ciw", "Ciw", in_ciw, until / 2)
        yield from compared(name, own, 150 * until, others)
    one_thread, two_threads = best_times(*(partial(pumps, 4e9, runs=128, threads=k) for k in (1, 2)))
    yield Row("two_of_three, two threads / one", f"{one_thread / two_threads:.2f}x")
    yield Row(
        "the compiled engine's first start, and a cached start", "{:.0f} s, {:.1f} s".format(*start_times())
    )
    yield exact_chain()
