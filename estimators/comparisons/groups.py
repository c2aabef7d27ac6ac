"""`compare_groups`: from paths and a column to the table of a test."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from estimators.comparisons.gray import gray
from estimators.comparisons.log_rank import log_rank
from estimators.core.clusters import FEW_CLUSTERS, clusters_of, is_complex
from estimators.core.estimator import seen_edges
from estimators.core.inputs import as_data, warn_left_out, with_values
from estimators.core.risk_table import RiskTable, table_of
from estimators.core.sample import ARRIVED, ELSEWHERE, Sample, passages, sample_of, starters
from estimators.parametric.options import Effects, column_names
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, listing, warn
from smpsim.model.states import CENSORED, State, Target, state_members
from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.graphs import reachable
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import head_count, own_clock
from smpsim.quantities import Incidence
from smpsim.quantities.payoff import entering

_MOST_GROUPS = 200
_OF_THE_TARGET = ("survival", "quantile", "restricted-mean", "mean", "hazard")


def compare_groups(
    paths: object,
    by: str | Sequence[str],
    *,
    quantity: str = "survival",
    state: State | Sequence[State] | None = None,
    strata: Effects = None,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
) -> pd.DataFrame:
    """Test whether groups differ: by the log-rank test, or for cumulative incidence by Gray's test.

    The log-rank test compares the hazards of reaching the target, and takes an end in another absorbing
    state as censoring. With clusters or weights it has the sandwich variance.

    Parameters
    ----------
    paths : Paths, DataFrame or path
        The data. A table or a file is read by `read_paths`.
    by : str or list of str
        The columns whose values are the groups. Individuals that lack one are left out, with a warning.
    quantity : {"survival", "incidence"}
        What is compared.
    state : str or list of str, optional
        For incidence: the states, each of which has its own test. By default, every state that is entered.
    strata : str or list of str, optional
        Compare the groups only within each value of these columns.
    target, start, since : optional
        As for `Estimator.estimate`.

    Returns
    -------
    DataFrame
        The columns test ("log-rank" or "gray"), state, statistic, df and p_value.

    References
    ----------
    Gray (1988), Annals of Statistics 16, 1141-1154.

    Examples
    --------
    >>> table = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 1, 1, 0], "arm": ["a", "a", "b", "b"]})
    >>> compare_groups(table, "arm").round(3)
           test  state  statistic  df  p_value
    0  log-rank  event      2.882   1     0.09
    """
    data = as_data(paths)
    if not isinstance(data, Paths):
        raise SmpsimError(
            "the log-rank test needs the times of events, which visits and intervals do not show. Fit the "
            "column's effect, and read its test there."
        )
    columns, within = column_names(by, data.covariates), column_names(strata, data.covariates)
    if not columns:
        raise SmpsimError("test= compares groups. Name their column with by=.")
    if both := [name for name in columns if name in within]:
        raise SmpsimError(f"{both[0]} is in both by= and strata=, so no stratum holds two of its groups.")
    data, left_out = with_values(data, [*columns, *within])
    warn_left_out(left_out)
    group, stratum = _codes(data, columns), _codes(data, within) if within else None
    if not 1 <= group.max() < _MOST_GROUPS:
        raise SmpsimError(
            f"a test needs from 2 to {_MOST_GROUPS} groups, and {listing(columns)} makes "
            f"{group.max() + 1:,}. "
            "Give another by=, or fit the column's effect."
        )
    if group.max() >= 10 and head_count(data) < 5 * (group.max() + 1):
        warn(
            f"{listing(columns)} makes {group.max() + 1} groups of under five individuals on average, so "
            "the p-value is too small. For a measurement, fit its effect."
        )
    if quantity == "incidence":
        if target is not None:
            raise SmpsimError("incidence has no target. Name its states with state=.")
        sample = sample_of(data, None, start, since, needs_target=False)
        rows = list(_gray_rows(sample, state, group, stratum))
    elif quantity in _OF_THE_TARGET:
        if state is not None:
            raise SmpsimError('state= is for quantity="incidence". Name the state to reach with target=.')
        sample = sample_of(
            data, target, start, None if since is None else checks.non_negative("since", since)
        )
        rows = [_log_rank_row(sample, group, stratum)]
    else:
        raise SmpsimError(
            f"there is no test of {quantity}: the log-rank test is of the time to the target, and Gray's "
            f"is of "
            'quantity="incidence". For another quantity, give difference= in place of test=.'
        )
    warn_left_out(sample.notes)
    return pd.DataFrame(rows, columns=["test", "state", "statistic", "df", "p_value"])


def _codes(paths: Paths, columns: Sequence[str]) -> Ints:
    """For each path, the number of its combination of the columns' values."""
    codes = np.zeros(len(paths), dtype=np.intp)
    for name in columns:
        own = pd.factorize(paths.covariates[name])[0]
        codes = pd.factorize(codes * (own.max() + 1) + own)[0]
    return codes


def _chi_squared(score: Floats, variance: Floats) -> tuple[float, int, float]:
    """U' V⁻ U, its degrees of freedom, which are the rank of V, and its p-value."""
    values, vectors = np.linalg.eigh(variance)
    if not values[-1] > 1e-12:
        raise NotComputable(
            "no event happens while two of the groups are at risk, so they cannot be compared"
        )
    kept = values > 1e-10 * values[-1]
    statistic = float(((score @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return statistic, int(kept.sum()), float(special.chdtrc(kept.sum(), statistic))


def _log_rank_row(sample: Sample, group: Ints, stratum: Ints | None) -> tuple[str, str, float, int, float]:
    paths, table = sample.paths, passages(sample)
    table = table.take(~sample.target[paths.initial[table.individual]])  # they were never at risk
    if sample.since is not None:
        table = table.after(sample.since)
    if not (table.dest == ARRIVED).any():
        raise NotComputable("nobody is seen to reach the target, so the groups cannot be compared")
    if (table.dest == ELSEWHERE).any():
        warn(
            "some end in another absorbing state, so the log-rank test compares the cause-specific hazards. "
            'To compare the shares who arrive, give quantity="incidence" with state=.'
        )
    clusters, who = clusters_of(paths) if is_complex(paths) else None, table.individual
    if clusters is not None and (units := int(clusters.number(who))) < FEW_CLUSTERS:
        if units <= group.max() + 1:
            raise NotComputable(f"a sandwich variance needs more clusters than groups, and there are {units}")
        warn(f"with only {units} independent units, the test's p-value is rough.")
    score, variance = log_rank(table, group[who], None if stratum is None else stratum[who], clusters)
    return "log-rank", "+".join(np.array(paths.states)[sample.target]), *_chi_squared(score, variance)


def _first_entries(paths: Paths, inside: Bools) -> RiskTable:
    """The times to the first entry into some states. A move after which there can be none competes."""
    edges = seen_edges(paths)
    enters = entering(inside) & edges
    hopeless = ~reachable(edges.T, np.asarray(enters.any(axis=1)))
    moved = paths.dest != CENSORED
    arrives = moved & enters[paths.source, paths.dest]
    ends = np.flatnonzero(arrives | (moved & hopeless[paths.dest]))
    row = paths.offsets[1:] - 1
    np.minimum.at(row, paths.individual[ends], ends)
    dest = np.where(moved[row], np.where(arrives[row], ARRIVED, ELSEWHERE), CENSORED)
    never = hopeless[paths.initial]
    exit_ = np.where(never, 0, own_clock(paths)[row])
    return table_of(paths, exit_, np.where(never, ELSEWHERE, dest), np.arange(len(paths)))


def _gray_rows(
    sample: Sample, state: State | Sequence[State] | None, group: Ints, stratum: Ints | None
) -> Iterator[tuple[str, str, float, int, float]]:
    paths = sample.paths
    if is_complex(paths) or sample.since is not None or (paths.delayed_entry and paths.origin.any()):
        raise SmpsimError(
            "Gray's test is for independent individuals who count alike and are followed from time 0, so it "
            "takes no clusters, weights, late entry, gaps or since=. Test the cause-specific hazard with "
            "target=, or compare the incidences with difference=."
        )
    strata = np.zeros(len(paths), dtype=np.intp) if stratum is None else stratum
    who = np.flatnonzero(starters(sample))
    who = who[np.argsort(strata[who], kind="stable")]
    each_stratum = np.split(who, np.flatnonzero(np.diff(strata[who])) + 1)
    for name in Incidence(0, state=state).for_states(paths.states, seen_edges(paths)).state:
        table = _first_entries(paths, state_members(paths.states, name))
        scores, variances = zip(
            *(gray(table.take(rows), group[rows], group.max() + 1) for rows in each_stratum), strict=True
        )
        yield "gray", name, *_chi_squared(np.sum(scores, axis=0), np.sum(variances, axis=0))
