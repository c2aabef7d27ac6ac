"""What can be asked of a model or of data.

`exact.solve`, the estimators, plots and studies all take these.
"""

from pkgutil import resolve_name

from smpsim.quantities.base import Quantity
from smpsim.quantities.entries import Entries
from smpsim.quantities.hazard import Hazard
from smpsim.quantities.incidence import Incidence
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.mean import Mean
from smpsim.quantities.occupancy import Occupancy
from smpsim.quantities.payoff import Payoff
from smpsim.quantities.quantile import Quantile
from smpsim.quantities.recurrence import Recurrence
from smpsim.quantities.restricted_mean import RestrictedMean
from smpsim.quantities.reward import Reward
from smpsim.quantities.reward_rate import RewardRate
from smpsim.quantities.solver import Solver
from smpsim.quantities.steady_state import SteadyState
from smpsim.quantities.survival import Survival
from smpsim.quantities.time_in_state import TimeInState

__all__ = [
    "Entries",
    "Hazard",
    "Incidence",
    "Intervals",
    "Mean",
    "Occupancy",
    "Payoff",
    "Quantile",
    "Quantity",
    "Recurrence",
    "RestrictedMean",
    "Reward",
    "RewardRate",
    "Solver",
    "SteadyState",
    "Survival",
    "TimeInState",
]

_BUILT_IN = [
    "survival:Survival",
    "quantile:Quantile",
    "restricted_mean:RestrictedMean",
    "mean:Mean",
    "incidence:Incidence",
    "occupancy:Occupancy",
    "time_in_state:TimeInState",
    "entries:Entries",
    "reward:Reward",
    "steady_state:SteadyState",
    "recurrence:Recurrence",
    "reward_rate:RewardRate",
    "hazard:Hazard",
]
BY_NAME: dict[str, type[Quantity]] = {
    kind.name: kind for kind in (resolve_name(f"{__name__}.{place}") for place in _BUILT_IN)
}
