"""The shape of the packages: what imports what, and what users may rely on."""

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

MODULES = [
    "smpsim",
    "smpsim.exact",
    "smpsim.plot",
    "smpsim.quantities",
    "estimators",
    "estimators.stress_strength",
    "experiments",
]


def exported():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            if module.__name__ != "smpsim.quantities" or name not in import_module("smpsim").__all__:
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


def test_the_public_interface_is_the_recorded_one(root):
    assert interface() == (root / "tests/data/public_interface.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_nothing_released_is_lost(root, release):
    def parts(line):
        if "(" not in line:
            words = line.split()
            head = 2 if words[0] == "smpsim" else 1
            return " ".join(words[:head]), [], set(words[head:])
        name, _, rest = line[:-1].partition("(")
        positional, _, keywords = f", {rest}".partition(", *, ")
        return name, list(filter(None, positional.split(", "))), set(keywords.split(", ")) - {""}

    now = {name: (positional, keywords) for name, positional, keywords in map(parts, interface())}
    for name, positional, keywords in map(
        parts, (root / f"tests/data/{release}/public_interface.txt").read_text().splitlines()
    ):
        assert keywords <= now[name][1], name
        assert all(new in (old, f"{old}=None") for old, new in zip(positional, now[name][0], strict=True)), (
            name
        )


def test_every_public_name_has_a_whole_docstring():
    faults = []
    for name, value in public():
        text = inspect.getdoc(value) or ""
        if not text or text.startswith(name.split(".")[-1] + "("):  # a dataclass makes up such a one
            faults.append(f"{name} has none")
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            continue
        listed = " ".join(
            re.findall(r"^[\w*, ]+(?= : |\n    )", text.partition("Parameters\n")[2], re.MULTILINE)
        )
        about = inspect.signature(value)
        faults += [
            f"{name} lacks {one}"
            for one in about.parameters
            if one != "self" and one[0] != "_" and one not in re.findall(r"\w+", listed)
        ]
        if (
            inspect.isroutine(value)
            and about.return_annotation not in (None, "None")
            and "Returns\n" not in text
        ):
            faults.append(f"{name} lacks Returns")
    faults += [
        f"{name} lacks an example"
        for name, value in exported()
        if callable(value) and ">>>" not in value.__doc__
    ]
    assert faults == []


def test_no_public_function_returns_any():
    def returns(value):
        function = value.fget if isinstance(value, property) else getattr(value, "func", value)
        return str(inspect.signature(function).return_annotation).removeprefix("typing.")

    functions = {
        name: value
        for name, value in public()
        if inspect.isroutine(value) or isinstance(value, property | cached_property)
    }
    untyped = ("Any", str(inspect.Signature.empty))
    assert [name for name, value in functions.items() if returns(value) in untyped] == []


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


if __name__ == "__main__":  # python tests/test_interface.py > tests/data/public_interface.txt
    print(*interface(), sep="\n")
