import io
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli import main
from smpsim import read_model, read_paths

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
ROOT = Path(__file__).parents[1]


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of a test's name.

    Archives and workbooks hold the time of their creation, and all workers must collect the same names.
    """
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """Data that the project may not carry, in a folder beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the shared data are absent")
    return folder


@pytest.fixture(scope="session")
def icu():
    return read_paths(ROOT / "examples" / "icu_ventilation.csv")


@pytest.fixture(scope="session")
def paths_of():
    """Paths from rows of id,from,to,start,stop with spaces between the rows."""
    return lambda rows: read_paths(
        io.StringIO("id,from,to,start,stop\n" + "\n".join(rows.split())), censored="none", own_clock=True
    )


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Run(exit_.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def environment():
    """For a child process that finds this environment's commands."""
    return os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}


@pytest.fixture
def spawn(environment, tmp_path):
    """Start commands in the test's folder, and end them after it."""
    started = []

    def start(*command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        started.append(
            subprocess.Popen(
                [*map(str, command)],
                env=environment,
                cwd=tmp_path,
                text=True,
                start_new_session=True,
                # A background job inherits an ignored SIGINT, and Python then raises no KeyboardInterrupt.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def example():
    """Read one of examples/models by its name."""
    return lambda name: read_model(ROOT / "examples" / "models" / f"{name}.toml")
