"""A digest of what a scenario or a method is, by which a result folder knows its own study."""

import dataclasses
import dis
import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from smpsim.files.user_code import MODULE_PREFIX

_OURS = ("smpsim", "estimators", "experiments")
_STORES = ("STORE_GLOBAL", "STORE_DEREF")
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "clear"}


def _is_users(module_name: str | None) -> bool:
    """Whether code comes from a script, a notebook or a file of the user's, not from an installed package."""
    name = module_name or "__main__"
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__file__", None)
    installed = (
        not file or file.startswith(sysconfig.get_path("stdlib")) or re.search(r"(site|dist)-packages", file)
    )
    return not installed and name.partition(".")[0] not in _OURS


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


class Fingerprint:
    """`digest` covers values, options and users' code. `modules` are the user's modules that were met."""

    def __init__(self, thing: Any) -> None:
        self.modules: set[str] = set()
        self._open: list[int] = []
        self.digest = hashlib.sha256(repr(self._describe(thing)).encode()).hexdigest()[:32]

    def _describe(self, thing: Any) -> Any:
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
            return self._describe_compound(thing)
        finally:
            self._open.pop()

    def _describe_compound(self, thing: Any) -> Any:
        describe = self._describe
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return thing.shape, str(thing.dtype), hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, pd.DataFrame | pd.Series):
            return describe({name: column.to_numpy() for name, column in pd.DataFrame(thing).items()})
        if isinstance(thing, Mapping):
            return sorted(([describe(key), describe(value)] for key, value in thing.items()), key=repr)
        if isinstance(thing, set | frozenset):
            return sorted(map(describe, thing), key=repr)
        if isinstance(thing, list | tuple | np.ndarray):
            return [describe(item) for item in thing]
        if isinstance(thing, partial):
            return describe([thing.func, thing.args, thing.keywords])
        if isinstance(thing, MethodType):
            return describe([thing.__func__, thing.__self__])
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, FunctionType | type):
            return self._definition(thing)
        if isinstance(thing, np.random.Generator | np.random.RandomState):
            return "generator"
        if hasattr(thing, "rvs") and hasattr(thing, "kwds"):  # a frozen SciPy law
            law = thing.dist
            return describe(
                [law.name, thing.args, thing.kwds, getattr(law, "xk", None), getattr(law, "pk", None)]
            )
        return [describe(type(thing)), describe(self._state(thing))]

    @staticmethod
    def _state(thing: Any) -> Any:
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

    def _module(self, module: ModuleType) -> Any:
        if not _is_users(module.__name__):
            return module.__name__
        self.modules.add(module.__name__)
        try:
            return inspect.getsource(module)
        except (OSError, TypeError):
            return module.__name__

    def _definition(self, thing: FunctionType | type) -> Any:
        module = thing.__module__
        if not _is_users(module):
            return thing.__qualname__
        self.modules.add(module)
        if str(module).startswith(MODULE_PREFIX):
            # The module's name holds the file's digest, which leaves only the user's other modules.
            imported = [
                value
                for value in vars(sys.modules[module]).values()
                if inspect.ismodule(value) or callable(value)
            ]
            others = [value for value in imported if getattr(value, "__module__", None) != module]
            cells = [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]
            mine = [
                value
                for value in others
                if _is_users(getattr(value, "__module__", None) or getattr(value, "__name__", "sys"))
            ]
            return [module, thing.__qualname__, self._describe([mine, cells])]
        if isinstance(thing, FunctionType):
            return self._function(thing)
        members = {
            name: getattr(member, "fget", None)
            or getattr(member, "__func__", None)
            or getattr(member, "func", member)
            for name, member in vars(thing).items()
            if not name.startswith(("__", "_abc")) or name in ("__init__", "__post_init__", "__call__")
        }
        return self._describe([thing.__name__, thing.__bases__, members])

    def _function(self, function: FunctionType) -> Any:
        codes = list(_all_code(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        names = {name for code in codes for name in code.co_names}
        outer = inspect.getclosurevars(function).nonlocals
        outer = {
            **outer,
            **{name: function.__globals__[name] for name in names if name in function.__globals__},
        }
        # What the function itself changes, such as a counter or a cache, is no part of what it is.
        written = {step.argval for step in steps if step.opname in _STORES}
        mutates = names & _MUTATORS or any(step.opname == "STORE_SUBSCR" for step in steps)
        read = {
            k: v
            for k, v in outer.items()
            if k not in written and not (mutates and isinstance(v, list | dict | set))
        }
        body = [
            [code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)]]
            for code in codes
        ]
        return self._describe([body, function.__defaults__, function.__kwdefaults__, read])
