"""The compiled engine: one event loop, compiled by Numba, that reads any system from arrays."""
