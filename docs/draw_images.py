"""Draws the images of the docs again, by running the pages that show them: `make images`."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
PAGES = ["gallery.md", "tutorial.md", "how-to/work-orders.md", "how-to/clinical-trial.md"]
WIDEST = 1000  # pixels


def run_page(page: Path, folder: Path) -> None:
    """Run the page's commands and then its Python, or only the latter for the tutorial."""
    python = []
    for kind, info, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if info.startswith("title="):
            (folder / info.split('"')[1]).write_text(code, encoding="utf-8")
        elif kind == "sh" and page.name != "tutorial.md":
            subprocess.run(["bash", "-ec", code], cwd=folder, check=True)
        elif kind == "python":
            python.append(code)
    subprocess.run([sys.executable, "-c", "\n".join(python)], cwd=folder, check=True)


def shrink(source: Path, destination: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    image.quantize(64, Image.Quantize.FASTOCTREE).save(destination, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(DOCS.parent / "examples", folder / "examples")
        for page in PAGES:
            run_page(DOCS / page, folder)
        subprocess.run([sys.executable, "examples/icu.py"], cwd=folder, check=True)
        shown = "".join(
            page.read_text(encoding="utf-8") for page in [*DOCS.rglob("*.md"), DOCS.parent / "README.md"]
        )
        for picture in folder.glob("*.png"):
            if f"images/{picture.name})" in shown:
                shrink(picture, DOCS / "images" / picture.name)


if __name__ == "__main__":
    main()
