"""A result folder: a JSON manifest, and Parquet files that each hold a run of one method's replications.

manifest.json
replications/scenario-3/method-1/000000002000-000000004000.parquet
"""

import json
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from experiments.store.lock import locked
from smpsim.errors import SmpsimError, warn
from smpsim.files.writing import whole_file, write_text

FORMAT = 1
_WRITTEN = (
    "replications summary.csv timings.csv failures.csv comparison.csv report.html figures tables".split()
)
Span = tuple[int, int]


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def manifest(self) -> dict[str, Any] | None:
        """The folder's record of its study, or None if it is new. A folder of other results is refused."""
        file = self.path / "manifest.json"
        if not file.exists():
            if found := [name for name in _WRITTEN if (self.path / name).exists()]:
                raise SmpsimError(
                    f"{self.path} holds {found[0]}, but no manifest.json of a study. Choose another folder."
                )
            return None
        try:
            manifest: dict[str, Any] = json.loads(file.read_bytes())
            version = manifest["format"]
            if version == FORMAT and not manifest.keys() >= {
                "seed",
                "levels",
                "scenarios",
                "methods",
                "shown",
            }:
                raise ValueError
        except (OSError, ValueError, KeyError, TypeError):
            raise SmpsimError(
                f"{file} is damaged, or is not a study's. Restore it, or choose another folder."
            ) from None
        if version != FORMAT:
            raise SmpsimError(
                f"{self.path} has format {version}, but this version reads format {FORMAT}. Upgrade smpsim."
            )
        return manifest

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        write_text(json.dumps(manifest, indent=1) + "\n", self.path / "manifest.json", durable=True)

    def subfolder(self, *parts: str) -> Path:
        path = self.path.joinpath(*parts)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SmpsimError(
                f"cannot make the folder {path}: {error.strerror}. Check the path and the disk."
            ) from None
        return path

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.subfolder())

    @staticmethod
    def _parts(scenario: int, method: int) -> tuple[str, ...]:
        return "replications", f"scenario-{scenario}", f"method-{method}"

    def _file(self, scenario: int, method: int, span: Span) -> Path:
        return self.path.joinpath(*self._parts(scenario, method), f"{span[0]:012}-{span[1]:012}.parquet")

    def save(self, scenario: int, method: int, span: Span, content: bytes) -> None:
        self.subfolder(*self._parts(scenario, method))
        with whole_file(self._file(scenario, method, span)) as stream:
            stream.write(content)

    def spans(self, scenario: int, method: int) -> list[Span]:
        """The stored ranges of replications, each as its first and its last plus 1."""
        names = (file.name for file in self.path.joinpath(*self._parts(scenario, method)).glob("*.parquet"))
        return sorted(
            (int(m[1]), int(m[2])) for name in names if (m := re.fullmatch(r"(\d+)-(\d+)\.parquet", name))
        )

    def read(self, scenario: int, method: int, span: Span, cells: int) -> pa.Table:
        file = self._file(scenario, method, span)
        try:
            content = pa.BufferReader(file.read_bytes())
        except OSError as error:
            raise OSError(f"cannot read {file}: {error.strerror}. Check its permissions.") from None
        try:
            table = pyarrow.parquet.ParquetFile(content, page_checksum_verification=True).read(
                use_threads=False
            )
        except (pa.ArrowException, OSError):
            table = None
        if table is None or len(table) != (span[1] - span[0]) * cells:
            raise SmpsimError(
                f"{file} is damaged. Run the study again into this folder, and that part is redone."
            )
        return table

    def discard_damaged(self, scenario: int, method: int, cells: int) -> None:
        for draft in self.path.joinpath(*self._parts(scenario, method)).glob(".*.part"):
            draft.unlink()
        for span in self.spans(scenario, method):
            try:
                self.read(scenario, method, span, cells)
            except SmpsimError:
                warn(f"{self._file(scenario, method, span)} is damaged, so its replications are run again.")
                self._file(scenario, method, span).unlink()


def gaps(spans: Sequence[Span], stop: int) -> list[Span]:
    """The ranges of replications below `stop` that are in none of the sorted `spans`."""
    missing, reached = [], 0
    for first, last in [*spans, (stop, stop)]:
        if reached < min(first, stop):
            missing.append((reached, min(first, stop)))
        reached = max(reached, last)
    return missing
