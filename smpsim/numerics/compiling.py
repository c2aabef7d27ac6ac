"""Compile functions with Numba, and keep the machine code on disk where that is possible.

Loading Numba takes about half a second, so it is imported only when something is compiled.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import ClassVar, Generic, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., object])

_REGROUP = {"reassoc", "contract"}  # sums may be regrouped, so that one instruction adds several terms
_PATIENCE = 150_000  # steps of a loop: the interpreter takes about as long for them as Numba does to load
_subroutines: list[tuple[Callable[..., object], set[str]]] = []  # not yet made known to Numba


def compiled(function: _Function) -> _Function:
    """The function, compiled at its first call. It releases the GIL, and divides by zero as NumPy does."""
    return _compile(function, set())


def compiled_sums(function: _Function) -> _Function:
    """As `compiled`, but its sums may be regrouped."""
    return _compile(function, _REGROUP)


def subroutine(function: _Function) -> _Function:
    """Let compiled code call this function. It stays an ordinary function for everything else."""
    _subroutines.append((function, set()))
    return function


def subroutine_of_sums(function: _Function) -> _Function:
    """As `subroutine`, but compiled code may regroup its sums."""
    _subroutines.append((function, _REGROUP))
    return function


class CompiledOnDemand(Generic[_Function]):
    """A loop that is interpreted until all such loops together have had enough work to repay loading Numba.

    So a command on a small file does not wait for Numba. The function must give the same bits either way:
    it may use `math`, but none of NumPy's sums or transcendental functions.
    """

    _steps: ClassVar[float] = 0.0

    def __init__(self, function: _Function) -> None:
        self.interpreted = function

    @cached_property
    def compiled(self) -> _Function:
        return compiled(self.interpreted)

    def for_steps(self, steps: float) -> _Function:
        """The form of the function to call for about so many steps of its innermost loop."""
        if CompiledOnDemand._steps < _PATIENCE:
            CompiledOnDemand._steps += steps
        return self.interpreted if CompiledOnDemand._steps < _PATIENCE else self.compiled


@dataclass
class _Stopwatch:
    """Adds up the time spent within a block, which may be entered again before it is left."""

    seconds: float = 0.0
    _depth: int = 0
    _began: float = 0.0

    def start(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._began = perf_counter()

    def stop(self) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += perf_counter() - self._began


_compiling = _Stopwatch()


def seconds_compiling() -> float:
    """How long this process has spent on importing Numba, compiling, and loading what was compiled."""
    return _compiling.seconds


@contextmanager
def _users_coverage_hidden() -> Iterator[None]:
    """Make `import coverage` fail for a while, unless it would find the package of that name.

    Numba tries that import, and breaks on anything else. A user who studies intervals may well have a
    coverage.py or a coverage folder beside their script.
    """
    loaded = sys.modules.get("coverage")
    spec = getattr(loaded, "__spec__", None) if loaded else find_spec("coverage")
    folders = spec.submodule_search_locations if spec else None
    if any(Path(folder, "types.py").exists() for folder in folders or ()):
        yield
        return
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["coverage"]
        if loaded:
            sys.modules["coverage"] = loaded


@cache
def load_numba() -> None:
    """Import Numba, and start to time its work. Call this before any other import of it."""
    _compiling.start()
    try:
        with _users_coverage_hidden():
            from numba.core import event
    finally:
        _compiling.stop()

    class Listener(event.Listener):  # type: ignore[misc, unused-ignore]
        def on_start(self, _: object) -> None:
            _compiling.start()

        def on_end(self, _: object) -> None:
            _compiling.stop()

    event.register("numba:compiler_lock", Listener())  # type: ignore[no-untyped-call, unused-ignore]


def _compile(function: _Function, fastmath: set[str]) -> _Function:
    load_numba()
    import numba
    from numba.extending import register_jitable

    while _subroutines:
        called, own = _subroutines.pop()
        register_jitable(error_model="numpy", fastmath=own or False, forceinline=True)(called)
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath or False}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return cast(_Function, numba.njit(**options)(function))
