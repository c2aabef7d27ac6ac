"""Long-run rates of assets that were already running, from totals of time and counts.

A process in equilibrium earns at its long-run rate over any window, so ρ = Σ earned / Σ time, whatever the
sojourns' distributions. An independent piece of history has the influence (earned - ρ time) / Σ time. The
pieces are the assets where there are many. Otherwise they are the cycles between entries into one state,
at which a semi-Markov process starts afresh.
"""

from dataclasses import replace

import numpy as np

from estimators.core.clusters import clusters_of, is_complex
from estimators.core.inputs import in_service, owners
from estimators.core.intervals import for_payoff
from estimators.core.risk_table import late_entrants
from estimators.core.sample import Sample, note_once, weights
from estimators.semi_markov.spread import spread_of_units
from smpsim.errors import NotComputable
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import head_count
from smpsim.quantities import Intervals, Payoff
from smpsim.quantities.intervals import add_note

_MANY_ASSETS = 20


def cycles_of(paths: Paths) -> Ints:
    """For each sojourn, the number of its cycle. One begins with each path, and at each entry into the state
    that is entered most often.
    """
    begins = paths.source == np.bincount(paths.dest[paths.dest != CENSORED], minlength=1).argmax()
    begins[paths.offsets[:-1]] = True
    return np.asarray(np.cumsum(begins) - 1)


def pieces_of(paths: Paths) -> Ints:
    """For each sojourn, the number of its independent piece."""
    owner = owners(paths)
    assets = head_count(paths) if paths.resumes is None else owner[-1] + 1
    if is_complex(paths) or assets >= _MANY_ASSETS or (paths.dest == CENSORED).all():
        return np.asarray(owner[paths.individual])
    return cycles_of(paths)


def rate_from_totals(paths: Paths, payoff: Payoff, levels: Floats) -> Intervals:
    """The long-run rate ρ = Σ earned / Σ time, with an interval from the influences of independent pieces."""
    ended, piece = paths.dest != CENSORED, pieces_of(paths)
    if np.isin(paths.dest, [paths.states.index(state) for state in paths.absorbing]).any():
        raise NotComputable(
            "some assets reach an absorbing state, so the fleet is not in the equilibrium that "
            "in_service=True assumes: use parametric"
        )
    earned = payoff.rate[paths.source] * paths.duration + ended * payoff.amount[paths.source, paths.dest]
    earned, time = np.bincount(piece, earned), np.bincount(piece, paths.duration)
    counts = np.zeros(len(time))
    counts[piece] = weights(paths)[paths.individual]
    if not (total_time := counts @ time):
        raise NotComputable("no time passes in these paths")
    rate = np.array([counts @ earned / total_time])
    influence = (earned - rate * time) / total_time
    unit = np.abs(influence).max() or 1.0  # keeps fourth powers within range
    if is_complex(paths):
        clusters, by_path = clusters_of(paths), np.zeros(len(paths))
        by_path[np.unique(owners(paths), return_index=True)[1]] = influence
        influence, counts = clusters.totals(by_path), clusters.copies
    noise = spread_of_units(influence / unit, counts, levels)
    exposure = None if payoff.rate.any() else np.array([total_time])  # for a count that shows no variation
    intervals = noise.skewed(
        lambda quantiles: for_payoff(payoff, np.ones(1), rate, noise.se * unit, quantiles, levels, exposure)
    )
    add_note(intervals, True, "from totals of time and counts, as the assets were already running")
    return intervals


def from_known_ages(sample: Sample) -> Sample:
    """The sample without the sojourns that were already under way, for a kernel to be estimated from."""
    paths = sample.paths
    if sample.start is None:
        raise NotComputable(
            "the assets' ages at the start are unknown (in_service=True): give start= for an asset that "
            "has just entered a state, or use kaplan-meier or aalen-johansen for the time since observation "
            "began"
        )
    partial, firsts = in_service(paths) | late_entrants(paths), paths.offsets[:-1]
    lengths = np.diff(paths.offsets) - partial
    if not lengths.any():
        raise NotComputable("no sojourn was seen from its beginning: use parametric")
    note_once(
        sample, f"left out {weights(paths) @ partial:,.0f} first sojourns, whose beginnings are unknown"
    )
    kept = lengths > 0
    some = paths.select(kept)
    partial, firsts = partial[kept], some.offsets[:-1]
    whole = replace(
        some,
        initial=np.where(partial, some.dest[firsts], some.initial),
        origin=np.where(partial, some.stop[firsts], some.origin),
        offsets=np.append(0, np.cumsum(lengths[kept])),
        dest=np.delete(some.dest, firsts[partial]),
        stop=np.delete(some.stop, firsts[partial]),
        delayed_entry=False,
        in_service=None,
        resumes=None,
        _changes=None,
    )
    return replace(sample, paths=whole)
