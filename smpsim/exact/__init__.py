"""Exact answers for a model with reset clocks and no queue.

D is the time from an individual's start to its first entry into `target`: a state or several, by
default the absorbing ones. `start` replaces the model's own starting states. A model with effects
needs `covariates`, for one individual (a mapping) or for a population (a table), whose answers are
averaged. `tol` bounds the error of a probability; where it cannot be met, a warning says what was.
"""

from smpsim.exact.answers import mean, occupancy, quantile, steady_state, survival, tail, variance

__all__ = ["mean", "occupancy", "quantile", "steady_state", "survival", "tail", "variance"]
