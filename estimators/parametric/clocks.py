"""The risk table of a regression: one state's sojourns on either clock, cut where a covariate changes."""

from dataclasses import replace

import numpy as np

from estimators.core.inputs import in_service
from estimators.core.risk_table import RiskTable, late_entrants, table_of, unknown_age
from estimators.parametric.design import Design
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import changing_covariates, time_zero


def clocked_table(
    paths: Paths, design: Design, state: int, clock: str, *, known_age: bool = False
) -> RiskTable:
    """The risk table of the sojourns in `state`, on the "reset" or the "forward" clock.

    The reset clock is the time since entry into the state, and the forward clock the time since the start.
    Sojourns whose beginnings are unknown are left out on the reset clock, or with `known_age`.
    """
    if design.changing and (changes := changing_covariates(paths)):
        sojourn = paths.offsets[design.who] + changes.place[design.rows]
        row = np.flatnonzero(paths.source[sojourn] == state)
        sojourn, start, stop = sojourn[row], changes.start[design.rows[row]], changes.stop[design.rows[row]]
        who, dest = design.who[row], np.where(np.diff(sojourn, append=-1) != 0, paths.dest[sojourn], CENSORED)
    else:
        sojourn = np.flatnonzero(paths.source == state)
        row = who = paths.individual[sojourn]
        start, stop, dest = paths.start[sojourn], paths.stop[sojourn], paths.dest[sojourn]
    first = sojourn == paths.offsets[who]
    zero = time_zero(paths)[who]
    if clock == "reset":
        zero = np.where(first, zero, paths.start[sojourn])
    entry, exit_ = (np.maximum(_since(zero, times), 0) for times in (start, stop))
    table = replace(table_of(paths, exit_, dest, who), covariate_row=row)
    if (running := in_service(paths)).any():
        table = replace(table, under_way=first & (running & ~late_entrants(paths))[who])
    if entry.any():
        # A transition at the very time of entry counts: it was at risk at that instant alone.
        table = replace(table, entry=np.minimum(entry, exit_ * (1 - 3 * ties.TIE)))
    keep = (
        (exit_ > ties.just_after(entry))
        | (entry == 0)
        | ((dest != CENSORED) & ~(first & (start == paths.origin[who])))
    )
    if paths.delayed_entry and (clock == "reset" or known_age):
        keep &= ~(first & unknown_age(paths)[who])
    return table if keep.all() else table.take(keep)


def _since(zero: Floats, times: Floats) -> Floats:
    """The time from `zero` to each of `times`, computed so that rounding does not break ties."""
    return ties.between(zero, times) if zero.any() else times


def clocks_differ(paths: Paths, state: int) -> bool:
    """Whether some sojourn in the state began after its individual's start."""
    return bool((paths.dest == state).any())
