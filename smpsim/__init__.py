"""Semi-Markov models: define them, simulate them, solve them, and read their paths."""

from smpsim import exact, plot
from smpsim.distributions.base import Distribution
from smpsim.distributions.continuous import (
    Gamma,
    Gompertz,
    Loglogistic,
    Lognormal,
    PiecewiseExponential,
    Uniform,
    Weibull,
)
from smpsim.distributions.discrete import Empirical, Fixed
from smpsim.distributions.phase_type import Exponential, Hyperexponential, Hypoexponential, PhaseType
from smpsim.errors import SmpsimError, SmpsimWarning
from smpsim.files.model_file import read_model, write_model
from smpsim.files.paths_file import read_paths
from smpsim.model import Model, Transition
from smpsim.paths import Paths
from smpsim.simulation.population import Population
from smpsim.simulation.processes import Individual
from smpsim.simulation.run import simulate, simulate_blocks

__all__ = [
    "Distribution",
    "Empirical",
    "Exponential",
    "Fixed",
    "Gamma",
    "Gompertz",
    "Hyperexponential",
    "Hypoexponential",
    "Individual",
    "Loglogistic",
    "Lognormal",
    "Model",
    "Paths",
    "PhaseType",
    "PiecewiseExponential",
    "Population",
    "SmpsimError",
    "SmpsimWarning",
    "Transition",
    "Uniform",
    "Weibull",
    "exact",
    "plot",
    "read_model",
    "read_paths",
    "simulate",
    "simulate_blocks",
    "write_model",
]
