"""The titles and axis labels of quantities, in the user's own names for states and for time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smpsim.errors import listing
from smpsim.paths.paths import Paths
from smpsim.plot.style import plain
from smpsim.quantities import Quantity

# The states that a reader names itself, where a table of lifetimes or of recurrent events has none.
EVENT, _RECURRING = "event", "at-risk"
_DEATHS = ("dead", "death", "died")
_TITLES = {
    "incidence": "Cumulative incidence",
    "entries": "Cumulative number of events",
    "recurrence": "Mean time between entries",
    "steady-state": "Long-run share of time",
}


class TimeWords(NamedTuple):
    """What the user calls time: the name of its column, and its unit."""

    name: str = ""
    unit: str = ""

    def label(self, suffix: str = "") -> str:
        """The label of a time axis, such as "days", "time (hours)" or "km since the start"."""
        text = (self.name or "time") + suffix
        is_said = self.unit.casefold() in self.name.casefold()
        return plain(text if is_said else f"{text} ({self.unit})")


def time_words(data: object, unit: str | None = None) -> TimeWords:
    """The name of the data's time column, with `unit` or else the unit in which they were read."""
    name, own_unit = getattr(data, "_time_words", ("", ""))
    return TimeWords(name, unit or own_unit)


def path_noun(paths: Paths) -> str:
    """What one path is. Those of a system's part, which are individuals, have the column `wait`."""
    changes = paths._changes
    is_part = "wait" in (*paths.covariates, *(paths.variables or ()), *(changes.values if changes else ()))
    return "run" if paths.from_system and not is_part else "individual"


def state_words(state: str) -> str:
    """A state's name for a sentence. A bare number would read as a count."""
    return f"state {state}" if state[:1].isdigit() else f"“{state}”"


def with_limits(estimate: float, lower: float, upper: float, bound: str) -> str:
    """An estimate and any limits, such as "0.72 (0.55 to 0.94)", with the digits that tell them apart."""
    with np.errstate(all="ignore"):
        gaps = np.abs(np.array([lower, upper]) / estimate - 1)
    if np.isnan(lower + upper) or lower == upper:
        return f"{estimate:.6g}"
    digits = int(np.clip(1 - np.floor(np.log10(gaps[gaps > 0].min(initial=1))), 3, 8))
    middle, low, high = (_rounded(value, digits) for value in (estimate, lower, upper))
    limits = {"both": f"{low} to {high}", "lower": f"at least {low}", "upper": f"at most {high}"}[bound]
    return f"{middle} ({limits})"


def _rounded(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:#.{digits}g}"


def _goal(target: Sequence[str]) -> str:
    return "the event" if list(target) in ([EVENT], []) else listing(map(state_words, target), 3)


def _is_survival(target: Sequence[str]) -> bool:
    return all(state.casefold() in (EVENT, *_DEATHS) for state in target)


def title_of(
    quantity: Quantity,
    states: Sequence[str],
    target: Sequence[str],
    *,
    complement: bool,
    counts: bool = False,
) -> str:
    """`counts` says that the `states` drawn are a system's counts, such as the length of a queue."""
    if counts and quantity.is_share:
        return "Mean number over time" if "t" in quantity.rows() else "Long-run mean number"
    if quantity.name == "occupancy" and list(states) == ["up"]:
        return "Unavailability" if complement else "Availability"
    if quantity.name == "occupancy" and len(states) == 1:
        return plain(f"Occupancy of {state_words(states[0])}")
    if not quantity.needs_target:
        return _TITLES.get(quantity.name, quantity.name.replace("-", " ").capitalize())
    if quantity.name == "hazard":
        return "Hazard" if _is_survival(target) else plain(f"Hazard of reaching {_goal(target)}")
    if quantity.name == "survival" and _is_survival(target):
        return "Cumulative incidence" if complement else "Survival"
    return plain(f"Time to reach {_goal(target)}")


def value_label(
    quantity: Quantity,
    states: Sequence[str],
    target: Sequence[str],
    time: TimeWords,
    *,
    complement: bool,
    counts: bool = False,
) -> str:
    """The label of the axis that shows the quantity, for the `states` that are drawn."""
    goal, place = _goal(target), state_words(states[0]) if len(states) == 1 else "the state"
    unit = time.unit or time.name
    if counts and quantity.is_share:
        label = f"mean of {states[0]}" if len(states) == 1 else "mean number"
    else:
        label = {
            "survival": (
                "survival probability" if _is_survival(target) else f"probability of not yet reaching {goal}"
            ),
            "quantile": f"time to reach {goal}",
            "mean": f"mean time to reach {goal}",
            "restricted-mean": f"restricted mean time to reach {goal}",
            "hazard": f"hazard (per {time.unit.removesuffix('s') or 'unit of ' + (time.name or 'time')})",
            "occupancy": f"probability of being in {place}",
            "incidence": f"probability of having entered {place}",
            "entries": "mean number of "
            + ("events" if list(states) == [_RECURRING] else f"entries into {place}"),
        }.get(quantity.name, f"{quantity.label} {place}" if states else quantity.label)
    if complement:
        label = f"probability of having reached {goal}" if quantity.name == "survival" else f"1 - {label}"
    return plain(f"{label} ({unit})" if unit and quantity.in_time else label)
