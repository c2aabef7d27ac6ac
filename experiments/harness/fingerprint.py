"""Fingerprints of scenarios and methods, by which a result folder recognises its own study.

Inspecting code cannot find everything that a result depends on, so a folder also reruns a few of its
replications. The fingerprint catches the edits that those would miss, because they affect only rare samples.
"""

import dataclasses
import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from smpsim.files.settings.user_code import MODULE_PREFIX

_OURS = ("smpsim", "estimators", "experiments")
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PYTHON = "Python {}.{}".format(*sys.version_info)  # compiled code can be compared only within one version


def _is_users(module_name: str | None) -> bool:
    """Whether code comes from a script, a notebook or a file of the user's, not from an installed package."""
    name = module_name or "__main__"
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__file__", None)
    installed = not file or file.startswith(_STANDARD_LIBRARY) or re.search(r"(site|dist)-packages", file)
    return not installed and name.partition(".")[0] not in _OURS


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


def _hashed(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:32]


class Fingerprint:
    """Hashes of an object's options, and of the user's code and data that it depends on.

    `digest` covers what installed packages define, with its options, and is the same in every release.
    `inputs` has a separate hash for each file, function and value of the user's, so that a value which
    changes during a run, such as a cache or a counter, can be left out. `modules` names the user's modules
    that were found.
    """

    def __init__(self, thing: object) -> None:
        self.modules: set[str] = set()
        self.inputs: dict[str, str] = {}
        self._seen: dict[int, object] = {}  # keeps the objects alive, so that no id is reused
        self._open: list[int] = []
        self.digest = _hashed(self._describe(thing, ""))
        del self._seen

    def _input(self, place: str, thing: object) -> None:
        # A container that starts empty is taken to be a cache.
        if not (isinstance(thing, list | dict | set) and not thing):
            self.inputs[place.lstrip(".")] = _hashed(self._describe(thing, place))

    def _describe(self, thing: object, place: str) -> object:
        if isinstance(thing, np.generic):
            thing = thing.item()
        if isinstance(thing, float) and thing.is_integer():
            return int(thing)
        if thing is None or isinstance(thing, str | bytes | int | float | complex):
            return thing
        if id(thing) in self._open:
            return "itself"
        self._open.append(id(thing))
        try:
            return self._describe_compound(thing, place)
        finally:
            self._open.pop()

    def _describe_compound(self, thing: Any, place: str) -> object:
        def describe(part: object, key: object = "") -> object:
            return self._describe(part, f"{place}.{key}" if key != "" else place)

        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return thing.shape, str(thing.dtype), hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, pd.DataFrame | pd.Series):
            return describe({name: column.to_numpy() for name, column in pd.DataFrame(thing).items()})
        if isinstance(thing, Mapping):
            return sorted(
                (
                    [describe(key), describe(value, key if isinstance(key, str | int) else "")]
                    for key, value in thing.items()
                ),
                key=repr,
            )
        if isinstance(thing, set | frozenset):
            return sorted(map(describe, thing), key=repr)
        if isinstance(thing, list | tuple | np.ndarray):
            return [describe(item, index or "") for index, item in enumerate(thing)]
        if isinstance(thing, partial):
            return describe([thing.func, thing.args, thing.keywords])
        if isinstance(thing, MethodType):
            return describe([thing.__func__, thing.__self__])
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, FunctionType | type):
            return self._definition(thing, place)
        if isinstance(thing, np.random.Generator | np.random.RandomState):
            return "generator"
        if hasattr(thing, "iccdf") and not hasattr(thing, "rvs"):  # a SciPy random variable, which has caches
            return repr(thing)
        if hasattr(thing, "rvs") and hasattr(thing, "kwds"):  # a frozen SciPy distribution
            family = thing.dist
            if type(family).__name__ == "rv_histogram" or _is_users(type(family).__module__):
                self._input(
                    f"{place}.quantiles", [f"{x:.9g}" for x in thing.ppf(np.linspace(0.01, 0.99, 25))]
                )
            return describe(
                [
                    family.name,
                    thing.args,
                    thing.kwds,
                    getattr(family, "xk", None),
                    getattr(family, "pk", None),
                ]
            )
        kind, state = describe(type(thing), "class"), _state(thing)
        if _is_users(type(thing).__module__) and isinstance(state, dict):
            for name, value in state.items():
                self._input(f"{place}.{name}", value)
            return kind
        return [kind, describe(state)]

    def _file(self, name: str, file: object) -> None:
        with suppress(OSError):
            self.inputs[f"the file {name}"] = _hashed(Path(str(file)).read_bytes().replace(b"\r\n", b"\n"))

    def _module(self, module: ModuleType) -> str:
        if not _is_users(module.__name__):
            return module.__name__
        if id(module) not in self._seen:
            self._seen[id(module)] = module
            self.modules.add(module.__name__)
            file = getattr(module, "__file__", None)
            self._file(
                Path(file or "").name if module.__name__.startswith(MODULE_PREFIX) else module.__name__, file
            )
            for name, value in list(vars(module).items()):
                if inspect.ismodule(value) and not name.startswith("__"):
                    self._module(value)
        return "the user's"

    def _definition(self, thing: FunctionType | type, place: str) -> str:
        module = thing.__module__
        if not _is_users(module):
            if hasattr(thing, "__wrapped__"):  # a library's decorator round the user's function
                self._describe(thing.__wrapped__, place)
            return thing.__qualname__
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            self.modules.add(module)
            if str(module).startswith(MODULE_PREFIX) and module in sys.modules:
                self._module(sys.modules[module])
            if isinstance(thing, FunctionType):
                self._function(thing, place)
            else:
                self._class(thing, place)
        return "the user's"

    def _class(self, kind: type, place: str) -> None:
        self._input(f"{place}.bases", kind.__bases__)
        for name, member in vars(kind).items():
            if not name.startswith(("__", "_abc")) or name in ("__init__", "__post_init__", "__call__"):
                inner = (
                    getattr(member, "fget", None)
                    or getattr(member, "__func__", None)
                    or getattr(member, "func", member)
                )
                self._input(f"{place}.{name}", inner)

    def _function(self, function: FunctionType, place: str) -> None:
        codes = list(_all_code(function.__code__))
        body = [
            [code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)]]
            for code in codes
        ]
        self._input(f"{place}.code in {_PYTHON}", body)
        self._input(f"{place}.defaults", (function.__defaults__, function.__kwdefaults__))
        names = sorted({name for code in codes for name in code.co_names})
        read = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet given a value
                read[name] = cell.cell_contents
        for name, value in read.items():
            self._input(f"{place}.{name}", value)
            for member in names if inspect.ismodule(value) and _is_users(value.__name__) else ():
                if member in vars(value):
                    self._input(f"{place}.{name}.{member}", vars(value)[member])
        # A neighbouring module that is imported inside the function is not among its globals.
        own = Path(function.__code__.co_filename)
        folder = own.parent if own.is_file() else Path()  # a notebook imports from where it runs
        for name in names:
            if name not in read and name.isidentifier() and name != own.stem:
                self._file(name, folder / f"{name}.py")


def _state(thing: object) -> object:
    """The attributes that define an object, without its caches."""
    kind = type(thing)
    if dataclasses.is_dataclass(thing):
        # An option at its default is left out, so that adding one in a later release changes no digest.
        values = {
            field.name: (getattr(thing, field.name, None), field.default)
            for field in dataclasses.fields(thing)
        }
        ours = not _is_users(kind.__module__)
        return {
            name: value
            for name, (value, default) in values.items()
            if not ours or repr(value) != repr(default)
        }
    if not getattr(thing, "__dict__", None):
        slots = [getattr(thing, name, None) for name in getattr(kind, "__slots__", ())]
        return slots or ("" if _is_users(kind.__module__) else re.sub(r" at 0x\w+", "", repr(thing)))
    return {
        key: value
        for key, value in vars(thing).items()
        if not isinstance(getattr(kind, key, None), cached_property)
    }
