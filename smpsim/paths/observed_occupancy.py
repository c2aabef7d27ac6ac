"""The Aalen-Johansen estimate of state occupancy from paths, with time since each individual's start."""

from dataclasses import dataclass

import numpy as np

from smpsim.errors import NotComputable
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.product_integral import ProductIntegral, Spells
from smpsim.paths.groups import case_weights
from smpsim.paths.sojourns import Sojourns, own_clock


@dataclass(frozen=True)
class Followed:
    """Paths from some time on, as the spells of an Aalen-Johansen `product`.

    Several transitions of one individual at one time are merged into a single jump.
    """

    product: ProductIntegral
    moments: Floats  # the time of each step
    individual: Ints  # the individual to whom each spell belongs
    rows: Ints  # the rows of the paths whose transitions are counted
    jump: Ints  # for each of those rows, its index among the product's jumps
    starters: Ints  # the individuals who give the initial distribution
    first_state: Ints  # the state of each starter
    horizon: float  # the end of follow-up, if the last observation is censored; otherwise inf


def _state_at(paths: Sojourns, ends: Floats, since: float) -> Ints:
    """Each individual's state just after `since`; CENSORED if it is not under observation then."""
    done = np.bincount(paths.individual, ends <= ties.just_after(since), len(paths)).astype(np.intp)
    state = np.where(done > 0, paths.dest[paths.offsets[:-1] + done - 1], paths.initial)
    return np.where(paths.delayed_entry & (paths.origin > ties.just_after(since)), CENSORED, state)


def starting_states(paths: Sojourns, since: float | None) -> tuple[Ints, float | None]:
    """Each individual's state when the estimate begins, or CENSORED, and that time if it is not the start."""
    if since is None and paths.delayed_entry and paths.origin.min() > 0:
        since = float(paths.origin.min())
    if since is None:
        return np.where(paths.delayed_entry & (paths.origin > 0), CENSORED, paths.initial), None
    return _state_at(paths, own_clock(paths), since), since


def follow(
    paths: Sojourns, first: Ints, since: float | None, *, others: bool, stop: Bools | None = None
) -> Followed:
    """Build the Aalen-Johansen estimator for the time after `since`.

    The individuals whose `first` state is known give the initial distribution. With `others`, everyone else
    who is at risk later joins the risk sets too.

    A transition j -> k that is marked in `stop[j, k]` leads instead to an extra absorbing state.
    """
    size, who, ends = len(paths.states), paths.individual, own_clock(paths)
    starters = np.flatnonzero(first != CENSORED)
    if not starters.size:
        raise NotComputable(f"nobody is under observation in such a state at time {since or 0:g}")
    weight = case_weights(paths)
    initial = np.bincount(first[starters], weight[starters], size + 1) / weight[starters].sum()
    entry = np.where(paths.delayed_entry & (paths.origin > 0), paths.origin, -1.0)
    entry = entry if since is None else np.maximum(entry, since)
    keep = (ends > ties.just_after(entry[who])) & (others | (first != CENSORED)[who])
    dest = paths.dest.astype(np.intp)
    if stop is not None:
        stops = keep & (dest != CENSORED) & stop[paths.source, dest]
        earlier = np.cumsum(stops) - stops
        keep &= earlier == earlier[paths.offsets[:-1]][who]
        dest[stops] = size
    rows = np.flatnonzero(keep)
    who, dest = who[rows], dest[rows]

    # Times become ranks, so that those which differ by rounding are one step.
    times = np.append(ends[rows], np.maximum(entry, 0))
    order, step = np.argsort(times), np.empty(len(times), dtype=np.intp)
    moments, step[order] = ties.distinct(times[order])
    exit_, entered = step[: len(rows)], np.where(entry < 0, -1, step[len(rows) :])
    begins = np.where(np.diff(who, prepend=-1) != 0, entered[who], np.roll(exit_, 1))
    # A row of no length is at risk at no step, and joins the jump before it.
    heads = (exit_ > begins) | (np.diff(who, prepend=-1) != 0)
    spell, moves = np.cumsum(heads) - 1, dest != CENSORED
    lands = np.full(np.count_nonzero(heads), CENSORED)
    lands[spell[moves]] = dest[moves]  # the last of one moment is kept
    # In the order of their ends, the spells read the product's nodes in sequence, which is faster.
    order = np.argsort(exit_[heads])
    lands, taken, jump = lands[order], np.flatnonzero(heads)[order], np.empty_like(order)
    jump[order] = np.cumsum(lands != CENSORED) - 1
    spells = Spells(paths.source[rows[taken]], begins[taken], exit_[taken], lands, weight[who[taken]])
    product = ProductIntegral(spells, initial)
    last = exit_.max(initial=0)
    return Followed(
        product,
        moments,
        who[taken],
        rows[moves],
        jump[spell[moves]],
        starters,
        first[starters],
        float(moments[last]) if (exit_[~moves] == last).any() else np.inf,
    )


def observed_occupancy(paths: Sojourns, times: Floats) -> Floats:
    """The Aalen-Johansen estimate of P(in state j at t), as times by states; NaN outside follow-up.

    It is the initial distribution, plus the estimated flow into j by time t, less the flow out of j.
    """
    first, since = starting_states(paths, None)
    followed = follow(paths, first, since, others=True)
    product, size = followed.product, len(paths.states)
    order = np.argsort(times)
    # Each jump is assigned to the first requested time at or after it.
    due = ties.just_after(times[order]).searchsorted(followed.moments[product.spells.exit[product.jumps]])
    net = np.zeros((len(times) + 1) * size)
    for sign, state in ((1, product.spells.dest), (-1, product.spells.state)):
        net += sign * np.bincount(due * size + state[product.jumps], product.flow, len(net))
    shares = np.empty((len(times), size))
    shares[order] = product.initial[:size] + np.cumsum(net.reshape(-1, size)[:-1], axis=0)
    shares[shares < 1e-13] = 0
    shares[(ties.just_before(times) > followed.horizon) | (times < (since or 0))] = np.nan
    return shares
