"""The versions of the software behind a result. Workers must match the main process."""

import hashlib
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path

from smpsim.errors import SmpsimError


def versions() -> dict[str, str]:
    known = {"python": platform.python_version()}
    with suppress(metadata.PackageNotFoundError):  # run from a checkout that is not installed
        known["smpsim"] = metadata.version("smpsim")
    return known | {
        name: str(import_module(name).__version__) for name in ("numpy", "scipy", "pandas", "simpy")
    }


@cache
def _source_digest() -> str:
    """A hash of the packages' source, since two checkouts may differ under one version number."""
    digest = hashlib.sha256()
    for package in ("smpsim", "estimators", "experiments"):
        for file in sorted(
            Path(str(import_module(package).__file__)).parent.rglob("*.py"), key=Path.as_posix
        ):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def worker_versions() -> dict[str, str]:
    return versions() | {"python": "{}.{}".format(*sys.version_info), "smpsim's source": _source_digest()}


def check_versions(wanted: dict[str, str]) -> None:
    here = worker_versions()
    if odd := [
        f"{name} {here[name]}, not {version}"
        for name, version in wanted.items()
        if here.get(name, version) != version
    ]:
        raise SmpsimError(
            f"a worker on {platform.node()} has {'; '.join(odd)}. Its results could differ, so none was "
            "kept. Install the same versions everywhere, and run again to resume."
        )
