"""The README, the docs and the examples, run as a reader would run them."""

import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")
# Stands in for SLURM by running the job on this machine.
SBATCH = '#!/bin/sh\nbash "$1" >/dev/null 2>&1 &\necho "Submitted batch job $!"\n'
# One process runs a page's blocks, so that later Python sees the names of earlier Python.
READER = """
import json, subprocess, sys
names = {"__name__": "__main__"}
for kind, info, code in json.load(sys.stdin):
    if info:
        open(info.split('"')[1], "w", encoding="utf-8").write(code)
    elif kind == "python":
        exec(code, names)
    else:
        subprocess.run({"sh": ["bash", "-ec"], "r": ["Rscript", "-e"]}[kind] + [code], check=True)
    print("\\0", flush=True)
"""


def each(files):
    return pytest.mark.parametrize("file", files, ids=lambda file: str(file.relative_to(ROOT)))


def blocks(file):
    return BLOCK.findall(file.read_text(encoding="utf-8"))


def reads_alike(shown, printed, tolerance=1e-4):
    """Whether two lines differ at most in their spacing and in the last digits of their decimals."""
    ours, theirs = (DECIMAL.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        math.isclose(
            float(a), float(b), rel_tol=tolerance, abs_tol=1.01 * 10.0 ** Decimal(a).as_tuple().exponent
        )
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def test_output_is_compared_to_its_last_digit():
    assert reads_alike("up  0.0104  37", "up 0.0103 37")
    assert not reads_alike("up 0.0105 37", "up 0.0103 37")
    assert not reads_alike("up 0.0103 38", "up 0.0103 37")
    assert not reads_alike("1.02e-10", "1.00e-10")


@pytest.fixture
def run(tmp_path, environment):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, script in {"sbatch": SBATCH, "scancel": '#!/bin/sh\nkill "$1" || true\n'}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)

    def run_python(*arguments, given=""):
        with open(tmp_path / "output", "w+", encoding="utf-8") as output:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=tmp_path,
                env=environment | {"PATH": f"{tmp_path}{os.pathsep}{environment['PATH']}"},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                text=True,
                start_new_session=True,
            )
            try:
                process.communicate(given, timeout=240)
            finally:
                with suppress(ProcessLookupError):  # a page may leave servers running
                    os.killpg(process.pid, signal.SIGKILL)
            output.seek(0)
            printed = output.read()
        assert process.returncode == 0, printed
        return printed

    return run_python


@pytest.mark.examples
@each([page for page in PAGES if blocks(page)])
def test_a_pages_examples_run(file, run):
    steps, expected = [], {}
    for kind, info, code in blocks(file):
        if info == "setup":
            for line in code.splitlines():
                assert line.split("#")[0].strip() in (ROOT / ".ci/run").read_text()
        elif kind == "text":
            # Draws of a fit follow the signs of eigenvectors, which differ between processors. A standard
            # error from 400 draws varies by 1 / √800, or 3.5%, so two of them differ by up to 20%.
            expected[len(steps) - 1] = code, 0.2 if info == "approximate" else 1e-4
        elif kind != "r" or shutil.which("Rscript"):
            steps.append((kind, info, code))
    printed = run("-c", READER, given=json.dumps(steps)).split("\0")
    assert len(printed) == len(steps) + 1
    for step, (text, tolerance) in expected.items():
        lines = iter(printed[step].splitlines())
        for shown in filter(None, text.splitlines()):  # a page may leave lines out
            assert any(reads_alike(shown, line, tolerance) for line in lines), (
                f"{shown}\nis not in\n{printed[step]}"
            )


@pytest.mark.examples
@each(sorted((ROOT / "examples").glob("*.py")))
def test_a_story_runs_and_writes_what_it_says(file, run, tmp_path):
    assert "Warning" not in run(f"examples/{file.name}")
    assert (tmp_path / re.search(r"Writes (\S+)\.", file.read_text())[1]).exists()


@each(PAGES)
def test_links_lead_somewhere(file):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", file.read_text(encoding="utf-8")):
        target = file.parent / path if path else file
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in PAGES[2:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
