"""Objects from users' Python files, named as "file.py:name"."""

import hashlib
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from smpsim import limits
from smpsim.errors import SmpsimError, unknown
from smpsim.files.raw import read_bytes

# A private name, so that a user's estimators.py cannot shadow our package. It ends in a digest of the
# file, which is how a study notices that the file has changed.
MODULE_PREFIX = "_smpsim_user_"


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ".py:" in name


def load_object(reference: str, folder: Path) -> Any:
    file, _, name = reference.rpartition(":")
    module = _load(folder / file.replace("\\", "/"))
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise SmpsimError(f"{file}: {unknown('name', name, defined)}")
    return getattr(module, name)


def _load(path: Path) -> ModuleType:
    source = read_bytes(path, limits.SETTINGS_BYTES)
    name = MODULE_PREFIX + hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
    file = str(path.resolve())
    if name in sys.modules and sys.modules[name].__file__ == file:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file
    # Last on the path, the file's neighbours can be imported but shadow nothing.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise SmpsimError(
            f"{place}: {type(error).__name__}: {error}. Mend the file so that it runs."
        ) from error
    return module
