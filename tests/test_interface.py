"""The shape of the packages: what imports what, and what users may rely on."""

import ast
import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module

import pytest
import typer

from experiments.cli import app
from experiments.results.measures import COLUMNS

LAYERS = ["smpsim", "estimators", "experiments"]
MODULES = ["smpsim", "smpsim.exact", "smpsim.plot", "estimators", "estimators.stress_strength", "experiments"]


def exported():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def public():
    for name, value in exported():
        yield name, value
        if inspect.isclass(value) and not issubclass(value, Exception):
            for key, member in inspect.getmembers(value):
                if key[0] != "_" and (
                    inspect.isroutine(member) or isinstance(member, property | cached_property)
                ):
                    yield f"{name}.{key}", member


def signature(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return ""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(value).parameters.values()]
    return str(inspect.Signature(parameters))


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield name, [flag for option in command.params for flag in option.opts if flag[0] == "-"]


def interface():
    lines = [name + signature(value) for name, value in public()]
    lines += [" ".join(["smpsim", name, *options]) for name, options in flags()]
    return [*lines, f"summary.csv {' '.join(COLUMNS)}"]


@pytest.mark.parametrize("package", LAYERS[:-1])
def test_imports_run_one_way(package, root):
    above = set(LAYERS[LAYERS.index(package) + 1 :])
    for file in (root / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module or ""] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                )
                assert not above & {name.split(".")[0] for name in names}, file


def test_the_public_interface_is_the_recorded_one(root):
    assert interface() == (root / "tests/data/public_interface.txt").read_text(encoding="utf-8").splitlines()


def test_every_public_name_has_a_docstring():
    def documented(name, value):
        text = inspect.getdoc(value)
        return text and not text.startswith(name.split(".")[-1] + "(")  # a dataclass makes up such a one

    assert [name for name, value in public() if not documented(name, value)] == []


def test_the_reference_has_every_name_flag_and_column(root):
    text = "".join(file.read_text(encoding="utf-8") for file in (root / "docs/reference").glob("*.md"))
    words = set(re.findall(r"[\w-]+", text))
    wanted = {name.split(".")[-1] for name, _ in exported()}
    wanted |= {word for name, options in flags() for word in (name, *options)}
    wanted |= {re.sub("_(mcse|sd)$", "", column) for column in COLUMNS}
    assert wanted - words == set()


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("experiments.cli", "numpy pandas"),
        ("experiments.study", "matplotlib dask distributed jinja2 scipy.stats"),
    ],
)
def test_heavy_libraries_wait_until_they_are_used(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(heavy.split()) & set(loaded.split())
