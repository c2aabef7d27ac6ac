"""Recorded or simulated histories: `Paths`, `Visits` and their summaries."""

# Released programs and pickles look for this name here.
from smpsim.paths.paths import Paths

__all__ = ["Paths"]
