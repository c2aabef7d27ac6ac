"""The sample that an estimator is given: the paths, the starting state and the target."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.core.inputs import REFUSALS, as_data, in_service
from estimators.core.risk_table import (
    RiskTable,
    late_entrants,
    outcome_counts,
    sojourn_tables,
    table_of,
    unknown_age,
)
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.states import CENSORED, State, Target, state_code, target_mask
from smpsim.numerics.arrays import Bools, Floats, sums
from smpsim.numerics.graphs import reachable
from smpsim.paths.groups import case_weights
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import follow_up
from smpsim.paths.summaries import first_passage, transition_counts
from smpsim.paths.visits import Visits

ARRIVED, ELSEWHERE = 1, 0  # how a passage ends, if it is not censored
_SMALL = 10_000  # individuals: for no more, a table is kept for the next method
_SOON = 0.01  # an entry within this share of the median follow-up is as good as one at 0


@dataclass(frozen=True)
class Sample:
    """The data and the question, as `Estimator.estimate` hands them to a method.

    Parameters
    ----------
    paths : Paths
        The data.
    target : ndarray of bool
        For each of ``paths.states``, whether it is in the target.
    start : int or None
        The place in ``paths.states`` of the state to answer for; None for the sample's own mix.
    since : float or None
        Condition on the target not having been reached by this time.
    notes : list of str
        What a method appends here is said of every row of its answer.

    Examples
    --------
    >>> from smpsim import Fixed, Model, Transition, simulate
    >>> paths = simulate(Model([Transition("up", "down", Fixed(value=3))]), 2)
    >>> Sample(paths, np.array([False, True]), None).initial
    array([1., 0.])
    """

    paths: Paths
    target: Bools
    start: int | None
    since: float | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def initial(self) -> Floats:
        """The chance of starting in each state."""
        paths, size = self.paths, len(self.paths.states)
        if self.start is not None:
            return np.asarray(np.arange(size) == self.start, dtype=float)
        if "initial" not in paths._derived:
            shares = np.bincount(paths.initial, start_weights(paths), size)
            paths._derived["initial"] = shares / shares.sum()
        return np.array(paths._derived["initial"])


def sample_of(
    paths: object,
    target: Target,
    start: State | None,
    since: float | None = None,
    *,
    needs_target: bool = True,
) -> Sample:
    """Check the data and the question, and join them in a `Sample`."""
    paths = as_data(paths)
    if isinstance(paths, Visits):
        raise NotComputable(REFUSALS["visits"])
    if not len(paths):
        raise NotComputable("there are no individuals")
    try:
        mask = target_mask(paths.states, paths.absorbing, target, needed=needs_target)
    except SmpsimError:
        if (paths.dest == CENSORED).all():
            raise NotComputable("every sojourn is censored, so the data never show the target") from None
        raise
    if not needs_target:  # a quantity of states runs on past the target
        mask[:] = False
    return Sample(
        paths, mask, None if start is None else state_code(paths.states, start, "start state"), since
    )


def weights(paths: Paths | Visits) -> Floats:
    """What each path counts for: how many individuals it stands for, times its relative sampling weight."""
    return case_weights(paths)


def start_weights(paths: Paths) -> Floats:
    """How many individuals each path stands for, or 0 if it does not show the state at time 0."""
    if not paths.delayed_entry:
        return weights(paths)
    shown = ~late_entrants(paths)
    if not shown.any():
        shown = ~unknown_age(paths) | (len(np.unique(paths.source)) == 1)
        if len(np.unique(paths.initial[shown])) != 1:
            raise NotComputable(
                "nobody is seen from time 0, so where individuals start is unknown: give start="
            )
    return np.asarray(weights(paths) * shown)


def start_counts(sample: Sample) -> dict[str, float]:
    """The number of individuals seen to start in each state."""
    counts = sums(sample.paths.initial, start_weights(sample.paths)).tolist()
    return {state: count for state, count in zip(sample.paths.states, counts, strict=False) if count}


def initial_distribution_variance(sample: Sample, by_start: Floats) -> Floats:
    """The variance Σ_j π_j (V_j - V)² / n that comes from estimating the initial distribution π.

    `by_start` holds V_j, the answer for a start in the state j, as points by states. V is Σ π_j V_j, and n is
    the number of individuals whose start was seen.
    """
    if np.count_nonzero(sample.initial) == 1:
        return np.zeros(len(by_start))
    spread = (by_start - (by_start @ sample.initial)[:, None]) ** 2 @ sample.initial
    return np.asarray(spread / start_weights(sample.paths).sum())


def note_once(sample: Sample, note: str) -> None:
    """Add a note, once, to every row of the answer."""
    if note not in sample.notes:
        sample.notes.append(note)


def refuse_since(sample: Sample) -> None:
    """Raise `NotComputable` if the question is conditional on survival to a time."""
    if sample.since is not None:
        raise NotComputable(
            "this method takes since only for survival, quantile and restricted-mean: see aalen-johansen"
        )


def exit_counts(sample: Sample, *, whole: bool = True) -> Floats:
    """The number of sojourns by state (rows) and destination (columns, with the censored last).

    With `whole`, only sojourns whose beginnings are known are counted.
    """
    paths, start, size = sample.paths, sample.start, len(sample.paths.states)
    counts = transition_counts(paths).astype(float)
    if whole and paths.delayed_entry:
        counts = outcome_counts(sojourn_tables(paths, np.arange(size)), size)
        if left_out := int(weights(paths) @ unknown_age(paths)):
            note_once(
                sample,
                f"left out the first sojourns of {left_out:,} late entrants, whose beginnings are unknown",
            )
    if start is not None and not (
        counts[start].any() or sample.target[start] or paths.states[start] in paths.absorbing
    ):
        raise NotComputable(f"the data have no sojourn in {paths.states[start]!r}")
    return counts


def check_unknown_ages(sample: Sample) -> None:
    """Note that times count from the start of observation for assets in service, and refuse a `start`.

    It is for the methods that follow each path from its origin, and so describe the assets as found.
    """
    if sample.paths.in_service is None or not in_service(sample.paths).any():
        return
    if sample.start is not None:
        raise NotComputable(
            "assets that were already running (in_service=True) had not just entered their state: use "
            "semi-markov or parametric with start="
        )
    note_once(
        sample, "times count from when observation began, for assets of unknown age and not for new ones"
    )


def starters(sample: Sample, stop: Bools | None = None) -> Bools:
    """A mask of the individuals whose own histories bear on the question.

    They begin in the sample's `start`, if it has one. A late entrant is left out if it may already have made
    a transition in `stop`, which ends the question.
    """
    paths, late = sample.paths, late_entrants(sample.paths)
    keep = np.ones(len(paths), dtype=bool) if sample.start is None else paths.initial == sample.start
    check_unknown_ages(sample)
    if late.any():
        usable = np.ones(len(paths), dtype=bool)
        if sample.start is not None:  # a late entrant is one of them only if all start there
            usable &= (paths.initial[start_weights(paths) > 0] == sample.start).all()
        if stop is not None:
            # Seen in a state that can come both before a stop and after one, it may have stopped already.
            edges = transition_counts(paths)[:, :-1] > 0
            after = reachable(edges, np.asarray((edges & stop).any(axis=0)))
            before = reachable(edges & ~stop, sample.initial > 0)
            usable &= ~after[paths.initial] & (not (after & before & edges.any(axis=1)).any())
        keep = np.where(late, usable, keep)
        if left_out := int(weights(paths) @ (late & ~usable)):
            note_once(
                sample, f"left out {left_out:,} late entrants, whose earlier history matters and is unknown"
            )
    if not keep.any():
        named = sample.start is not None
        raise NotComputable(
            f"no individual starts in {paths.states[sample.start or 0]!r}"
            if named
            else "nobody is seen from time 0"
        )
    return keep


def passages(sample: Sample) -> RiskTable:
    """The risk table of the times to the target. Each ends as ARRIVED, as absorbed ELSEWHERE, or CENSORED."""
    paths = sample.paths
    if (table := paths._derived.get(key := ("passages", sample.target.tobytes()))) is None:
        own = first_passage(paths, sample.target)
        table = table_of(
            paths, own.followed, np.where(own.censored, CENSORED, own.arrived), np.arange(len(paths))
        )
        if len(paths) <= _SMALL:
            paths._derived[key] = table
    assert isinstance(table, RiskTable)
    check_unknown_ages(sample)
    if sample.start is None and not paths.delayed_entry:
        return table
    keep = starters(sample, ~sample.target[:, None] & sample.target)
    table = table.take(keep).entering(paths.origin[keep] * paths.delayed_entry)
    if not len(table):
        raise NotComputable("nobody is at risk for any time")
    return table


def earliest_entry(sample: Sample, table: RiskTable) -> float:
    """The earliest entry time in `table`, or 0 if that is negligible beside the median follow-up."""
    if table.entry is None or not len(table):
        return 0.0
    earliest = float(table.entry.min())
    return earliest if earliest > _SOON * np.median(follow_up(sample.paths)) else 0.0


def from_since(sample: Sample, table: RiskTable, *, one_way: bool) -> tuple[RiskTable, bool]:
    """The risk table for an answer conditional on D > `since`, and whether to divide its curve by S(since).

    With `one_way`, every exit from the table is an arrival. S(t) / S(since) is then a product over (since, t]
    alone, so the table is left-truncated and nothing needs dividing.
    """
    since, earliest = sample.since, earliest_entry(sample, table)
    if since is not None and not one_way and earliest:
        raise NotComputable(
            f"S(t) / S({since:g}) is not identified: it depends on who moved where before {earliest:g}, "
            "when nobody was observed. aalen-johansen answers for those still under way, and parametric "
            "for a fitted model"
        )
    if earliest > (since or 0):
        note_once(
            sample,
            f"nobody is at risk before {earliest:g}, so this is for those who last until then: see since=",
        )
    if since is None or not one_way:
        return table, since is not None
    if not len(later := table.after(since)):
        raise NotComputable(f"nobody is at risk after {since:g}")
    return later, False
