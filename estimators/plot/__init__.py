"""Pictures of estimates and fits."""

from estimators.plot.estimates import plot_estimates

__all__ = ["plot_estimates"]
