"""Let compiled functions reach all the arrays of a `Machine` through one pointer.

Numba passes an array as seven numbers, and counts references to it with atomic operations. For the small
steps of an event, that costs several times as much as the step. So this module defines two types through
Numba's extension interface: `Memory`, which points to the addresses of the arrays, and a table, which points
to one array's first element. In compiled code `m.slots[k]` then reads as it would on the `Machine`.

A table has one dimension and no length, and takes no negative index. The caller keeps the `Machine` alive.
"""

import hashlib
import operator
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double, c_int64, c_void_p, cast
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import NDArray

from smpsim.simulation.systems.compiled.records import ELEMENTS, Machine

Memory: TypeAlias = Any  # a `Machine`, as compiled code sees it
Record: TypeAlias = Any  # one element of a table, whose fields are attributes
Callback = CFUNCTYPE(c_double, c_int64, c_int64, c_int64)

# With NumPy's rules, a division by zero raises nothing, and the code has no branches for errors.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
step = numba.njit(**_OPTIONS)
inlined_step = numba.njit(**_OPTIONS, forceinline=True)


def _version() -> str:
    """A digest of the loop's sources. Numba's cache watches only the file of the outermost function."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:16]


# The digest is part of this type, and so of the key under which the compiled loop is cached.
_ADDRESSES = np.dtype([(name, np.uintp) for name in (*Machine._fields, f"callback_{_version()}")])


def addresses_of(machine: Machine, callback: Callable[[int, int, int], float]) -> NDArray[np.void]:
    """The address of each array, and last that of a `Callback`."""
    for name, array in machine._asdict().items():
        assert array.dtype == ELEMENTS[name]
        assert array.flags.c_contiguous
    places = (*(array.ctypes.data for array in machine), cast(callback, c_void_p).value)  # type: ignore[arg-type]
    return np.array([places], _ADDRESSES)


class _MemoryType(types.Type):
    def __init__(self) -> None:
        super().__init__("Memory")


class _TableType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Table({element})")


extending.register_model(_MemoryType)(extending.models.OpaqueModel)
extending.register_model(_TableType)(extending.models.OpaqueModel)
_TABLES = {name: _TableType(numba.from_dtype(element)) for name, element in ELEMENTS.items()}
_POINTER = ir.IntType(8).as_pointer()


@extending.intrinsic
def memory_at(typing_context: Any, address: Any) -> Any:
    """The `Memory` whose table of addresses lies at `address`."""
    return _MemoryType()(address), lambda _, builder, __, arguments: builder.inttoptr(arguments[0], _POINTER)


def _address(builder: Any, memory: Any, place: int) -> Any:
    addresses = builder.bitcast(memory, _POINTER.as_pointer())
    address = builder.load(builder.gep(addresses, [ir.IntType(32)(place)]))
    address.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it is read only once
    return address


@extending.infer_getattr
class _Attributes(numba.core.typing.templates.AttributeTemplate):
    key = _MemoryType

    def generic_resolve(self, memory: Any, name: str) -> Any:
        return _TABLES.get(name)


def _add_attribute(name: str) -> None:
    place = Machine._fields.index(name)
    extending.lower_getattr(_MemoryType, name)(
        lambda _, builder, __, memory: _address(builder, memory, place)
    )


for _name in _TABLES:
    _add_attribute(_name)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the element that an index selects."""
    table, index = signature.args[:2]
    first = builder.bitcast(arguments[0], context.get_data_type(table.element).as_pointer())
    return builder.gep(first, [context.cast(builder, arguments[1], index, types.intp)], inbounds=True)


@extending.type_callable(operator.getitem)
def _type_of_getitem(context: Any) -> Any:
    return lambda table, index: table.element if isinstance(table, _TableType) else None


@extending.lower_builtin(operator.getitem, _TableType, types.Integer)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    element = _element(context, builder, signature, arguments)
    return element if isinstance(signature.return_type, types.Record) else builder.load(element)


@extending.type_callable(operator.setitem)
def _type_of_setitem(context: Any) -> Any:
    return lambda table, index, value: types.none if isinstance(table, _TableType) else None


@extending.lower_builtin(operator.setitem, _TableType, types.Integer, types.Number)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = context.cast(builder, arguments[2], signature.args[2], signature.args[0].element)
    builder.store(value, _element(context, builder, signature, arguments))
    return context.get_dummy_value()


@extending.intrinsic
def ask(typing_context: Any, memory: Any, request: Any, index: Any, member: Any) -> Any:
    """Call Python with one of the requests in `records`, and return its answer."""

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3).as_pointer()
        callback = builder.bitcast(_address(builder, arguments[0], len(Machine._fields)), function)
        return builder.call(callback, arguments[1:])

    return types.float64(memory, types.int64, types.int64, types.int64), call
