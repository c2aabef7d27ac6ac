"""The engines' names, and what "auto" stands for.

A result folder fixes that, so that its samples never change.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ENGINES = ("auto", "fast", "simpy", "vector", "compiled")

# The rules by which "auto" chooses, as result folders name them.
FIRST = "vector"  # that of a folder which records none; it leaves the smallest samples to SimPy
SECOND = "fast"  # it leaves arrivals and hooks to SimPy
NEWEST = "quickest"
AUTO_RULES = (FIRST, SECOND, NEWEST)
usual_engine = ContextVar("usual_engine", default=NEWEST)


@contextmanager
def auto_as(engine: str) -> Iterator[None]:
    token = usual_engine.set(engine)
    try:
        yield
    finally:
        usual_engine.reset(token)
