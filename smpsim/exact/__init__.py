"""Exact answers for a model with no queue, whose clocks all reset or are all forward.

D is the time from an individual's start to its first entry into the target.
"""

from smpsim.exact.answers import mean, occupancy, quantile, solve, steady_state, survival, tail, variance

__all__ = ["mean", "occupancy", "quantile", "solve", "steady_state", "survival", "tail", "variance"]
