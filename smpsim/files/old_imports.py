"""Keeps a module importable under a name that it had in a release, for users' programs and pickles."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class _OldNames(MetaPathFinder, Loader):
    """Answers an import of an old name with the module that now has its contents."""

    def __init__(self) -> None:
        self.new_names: dict[str, str] = {}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in self.new_names else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what is in sys.modules once the loader is done, so both names give one module.
        sys.modules[module.__name__] = import_module(self.new_names[module.__name__])


_FINDER = _OldNames()
sys.meta_path.append(_FINDER)


def keep_importable(old_package: str, new_package: str, modules: str) -> None:
    """Record that `modules`, a list of names with spaces between, moved from one package to another."""
    for name in modules.split():
        _FINDER.new_names[f"{old_package}.{name}"] = f"{new_package}.{name}"


def keep_renamed(package: str, new_names: Mapping[str, str]) -> None:
    """Record the new name of each renamed module. Both names are relative to `package`."""
    _FINDER.new_names |= {f"{package}.{old}": f"{package}.{new}" for old, new in new_names.items()}
