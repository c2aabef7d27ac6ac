"""The compiled engine: one event loop, compiled by Numba, that reads any system from arrays."""

from smpsim.numerics.compiling import load_numba

load_numba()
