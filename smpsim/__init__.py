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
from smpsim.distributions.cox import CoxBaseline
from smpsim.distributions.discrete import Empirical, Fixed
from smpsim.distributions.from_hazard import FromHazard
from smpsim.distributions.gengamma import GenGamma
from smpsim.distributions.phase_type import Exponential, Hyperexponential, Hypoexponential, PhaseType
from smpsim.distributions.spline import Spline
from smpsim.distributions.values import Beta, Choice, Normal
from smpsim.errors import SmpsimError, SmpsimWarning
from smpsim.files.life_table import read_life_table
from smpsim.files.old_imports import keep_importable
from smpsim.files.read import read_paths
from smpsim.files.settings.model_file import read_model, write_model
from smpsim.model.covariance import Covariance
from smpsim.model.model import Model, Transition
from smpsim.model.parameter import Parameter
from smpsim.model.part import Part
from smpsim.model.system import System
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits
from smpsim.quantities.base import Quantity
from smpsim.quantities.entries import Entries
from smpsim.quantities.hazard import Hazard
from smpsim.quantities.incidence import Incidence
from smpsim.quantities.mean import Mean
from smpsim.quantities.occupancy import Occupancy
from smpsim.quantities.quantile import Quantile
from smpsim.quantities.recurrence import Recurrence
from smpsim.quantities.restricted_mean import RestrictedMean
from smpsim.quantities.reward import Reward
from smpsim.quantities.reward_rate import RewardRate
from smpsim.quantities.steady_state import SteadyState
from smpsim.quantities.survival import Survival
from smpsim.quantities.time_in_state import TimeInState
from smpsim.simulation.cohorts.hooks import Individual
from smpsim.simulation.population import Population
from smpsim.simulation.run import simulate, simulate_blocks

__all__ = [
    "Beta",
    "Choice",
    "Covariance",
    "CoxBaseline",
    "Distribution",
    "Empirical",
    "Entries",
    "Exponential",
    "Fixed",
    "FromHazard",
    "Gamma",
    "GenGamma",
    "Gompertz",
    "Hazard",
    "Hyperexponential",
    "Hypoexponential",
    "Incidence",
    "Individual",
    "Loglogistic",
    "Lognormal",
    "Mean",
    "Model",
    "Normal",
    "Occupancy",
    "Parameter",
    "Part",
    "Paths",
    "PhaseType",
    "PiecewiseExponential",
    "Population",
    "Quantile",
    "Quantity",
    "Recurrence",
    "RestrictedMean",
    "Reward",
    "RewardRate",
    "SmpsimError",
    "SmpsimWarning",
    "Spline",
    "SteadyState",
    "Survival",
    "System",
    "TimeInState",
    "Transition",
    "Uniform",
    "Visits",
    "Weibull",
    "exact",
    "plot",
    "read_life_table",
    "read_model",
    "read_paths",
    "simulate",
    "simulate_blocks",
    "write_model",
]

keep_importable("smpsim", "smpsim.model", "covariance covariates frozen_map states uncertainty")
keep_importable("smpsim", "smpsim.paths", "changes groups observed_occupancy sojourns summaries visits")
keep_importable("smpsim", "smpsim.simulation", "engines")
keep_importable("smpsim", "smpsim.files", "read")
keep_importable(
    "smpsim.simulation",
    "smpsim.simulation.cohorts",
    "blocks budget draws fast few forecast observation plan processes rules vector",
)
