"""Compile the event loop, or load it from Numba's cache."""

import sys
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double, c_int64

import numpy as np

from smpsim.numerics.compiling import compiled
from smpsim.simulation.systems.compiled import loop
from smpsim.simulation.systems.compiled.records import Machine

Callback = CFUNCTYPE(c_double, c_int64, c_int64, c_int64)
_lock = threading.Lock()
_loaded: list[Callable[..., int]] = []


def event_loop(machine: Machine) -> Callable[..., int]:
    """The compiled loop. Any system's machine will do, since all have the same types."""
    with _lock:
        if not _loaded:
            function = compiled(loop.run_all)
            notice = threading.Timer(
                2,
                print,
                ["Compiling the event loop. This is done once, and takes about 20 s."],
                {"file": sys.stderr},
            )
            notice.start()
            try:
                empty = np.empty(0)
                function(machine, Callback(lambda *_: 0.0), empty, empty, np.empty((0, 0, 0)), empty)
            finally:
                notice.cancel()
            _loaded.append(function)
    return _loaded[0]
