"""Compile the event loop, or load it from Numba's cache."""

import sys
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from smpsim.numerics.compiling import compiled
from smpsim.simulation.systems.compiled import loop
from smpsim.simulation.systems.compiled.memory import Callback, addresses_of
from smpsim.simulation.systems.compiled.records import ELEMENTS, Machine

EventLoop = Callable[[NDArray[np.void]], None]
_NOTICE = "Compiling the event loop. This is done once, and takes about 20 s."
_NOTICE_AFTER = 2  # seconds; to load it from the cache takes less
_lock = threading.Lock()
_loaded: list[EventLoop] = []


def event_loop() -> EventLoop:
    with _lock:
        if not _loaded:
            function = compiled(loop.run_all)
            no_runs = Machine(**{name: np.zeros(1, element) for name, element in ELEMENTS.items()})
            notice = threading.Timer(_NOTICE_AFTER, print, [_NOTICE], {"file": sys.stderr})
            notice.start()
            try:
                function(addresses_of(no_runs, Callback(lambda *_: 0.0)))
            finally:
                notice.cancel()
            _loaded.append(function)
    return _loaded[0]
