"""Models: their states, transitions, covariates and the uncertainty of their parameters."""

# Released programs and pickles look for these names here.
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.model import Model, Transition

__all__ = ["FrozenMap", "Model", "Transition"]
