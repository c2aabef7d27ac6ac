"""What the engine "auto" stands for. A result folder fixes it, so that its samples never change."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

NEWEST = "fast"
FIRST = "vector"  # that of a folder which records none; it leaves the smallest samples to SimPy
usual_engine = ContextVar("usual_engine", default=NEWEST)


@contextmanager
def auto_as(engine: str) -> Iterator[None]:
    token = usual_engine.set(engine)
    try:
        yield
    finally:
        usual_engine.reset(token)
