"""Pictures of models and paths. Each draws on `ax` or on a new figure, and returns the figure."""

from smpsim.plot.curves import occupancy, quantity, survival
from smpsim.plot.individuals import lanes
from smpsim.plot.states import diagram
from smpsim.plot.systems import timeline

__all__ = ["diagram", "lanes", "occupancy", "quantity", "survival", "timeline"]
