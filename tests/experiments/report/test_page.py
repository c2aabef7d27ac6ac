import csv
import os
import re
import shutil
import subprocess

import pytest

from experiments import Scenario, Study

NAMES = ["<script>alert(1)</script>", "=1+1", "50%_of $x^$ & |"]
PROBE = """<script>addEventListener("load", () => {
  const drawn = [...document.images].filter(image => image.naturalWidth > 100).length;
  const spills = document.documentElement.scrollWidth > innerWidth;
  document.title = `${drawn} of ${document.images.length}, ${document.scripts.length} script, ${spills}`;
})</script>"""


def exact(x, level):
    return x, x - 1.96, x + 1.96


def fragile(x, level):
    if x > 1:
        raise ValueError("<b>too big</b>")
    return x - 0.5, x + 0.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    scenarios = [Scenario(lambda rng: rng.normal(), truth=0, labels={"scenario": name}) for name in NAMES]
    Study(scenarios, [fragile, exact], replications=300).run(out=out)
    return out


def test_the_page_draws_its_figures_offline(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser and not os.environ.get("CI"):
        pytest.skip("no Chromium on the PATH")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:)', page)
    (tmp_path / "page.html").write_text(page + PROBE, encoding="utf-8")
    quiet = "--headless --disable-gpu --disable-quic --no-first-run "
    quiet += "--disable-background-networking --disable-component-update --disable-sync"
    flags = quiet.split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=500,800",
        "--enable-logging=stderr",
        "--dump-dom",
    ]
    run = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=90
    )
    assert "<title>9 of 9, 1 script, false</title>" in run.stdout  # the one script is the probe
    assert "CONSOLE" not in run.stderr
    assert "&lt;script&gt;alert(1)" in run.stdout
    assert "&lt;b&gt;too big" in run.stdout


def test_users_text_stays_text(folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        assert {row["scenario"] for row in csv.DictReader(file)} == {NAMES[0], "'=1+1", NAMES[2]}
    assert r"50\%\_of \$x\textasciicircum{}\$ \& \textbar{} &" in (folder / "tables/summary.tex").read_text()
    assert r"| 50%\_of \$x^\$ &amp; \| |" in (folder / "tables/summary.md").read_text()
    assert (folder / "figures/zip.svg").stat().st_size > 1000
