"""The share K / n of individuals who have not arrived by t, with the standard error √(K/n (1 - K/n) / n)."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.core.estimator import Estimator
from estimators.core.intervals import clopper_pearson, normal_quantile
from estimators.core.risk_table import RiskTable
from estimators.core.sample import ARRIVED, ELSEWHERE, Sample, note_once, passages
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError
from smpsim.model.states import CENSORED
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Seed
from smpsim.quantities.intervals import Intervals, add_note, withhold

_FEW = 32  # times


@lru_cache(maxsize=1024)  # the samples of a study have the same few counts
def _exact_limits(count: float, n: float, levels: tuple[float, ...]) -> Floats:
    return np.concatenate(clopper_pearson(np.array([count]), n, np.array(levels)))


def _cohort(sample: Sample) -> RiskTable:
    """The individuals who are under observation, and have not arrived, at the time `since` (or 0)."""
    table, since = passages(sample), sample.since or 0.0
    if table.entry is None and sample.since is None:
        return table
    unseen = (table.entered > 0) | ((table.dest == CENSORED) & (table.exit < since))
    if unseen.any() and ((table.dest == ELSEWHERE) & (table.exit <= since)).any() and since:
        raise NotComputable(
            f"not all were followed from 0 to {since:g}, and states compete: use kaplan-meier"
        )
    if (late := table.entered > ties.just_after(since)).any():
        note_once(
            sample,
            f"left out the {table.weight[late].sum():,.0f} who enter after {since:g}: kaplan-meier uses them",
        )
        table = table.take(~late)
    if sample.since is not None:
        table = table.take((table.exit > ties.just_after(since)) | (table.dest == ELSEWHERE))
    if not len(table):
        raise NotComputable(f"nobody is under observation at {since:g}: use kaplan-meier, or a later since=")
    return table


@dataclass(frozen=True, kw_only=True)
class _Proportion(Estimator):
    """The share K / n of the individuals with D > t. Subclasses differ in their limits."""

    floor: float = 0.0

    in_steps = True
    takes_any_sample = True
    honours = frozenset({"in_service"})

    def __post_init__(self) -> None:
        if checks.non_negative("floor", self.floor) >= 1:
            raise SmpsimError(f"floor must be below 1, not {self.floor!r}.")

    @abstractmethod
    def _limits(self, count: Floats, n: float, se: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits, times by levels, for the share `count` / n."""

    def survival_intervals(self, sample: Sample, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        table = _cohort(sample)
        weight, arrivals = table.weight, (table.dest == ARRIVED).nonzero()[0]
        arrivals = arrivals[table.exit[arrivals].argsort()]
        n, arrived = weight.sum(), np.zeros(len(arrivals) + 1)
        weight[arrivals].cumsum(out=arrived[1:])
        count = n - arrived[table.exit[arrivals].searchsorted(ties.just_after(times), "right")]
        share = count / n
        se = np.sqrt(share * (1 - share) / n)
        lower, upper = (
            np.where(limit > 0, limit, self.floor) for limit in self._limits(count, n, se, levels)
        )
        intervals = Intervals(share, lower, upper, se)
        flat = lower[:, 0] == upper[:, 0]
        add_note(intervals, flat, "all or none have arrived, so this interval has no length: use binomial")
        if (lost := table.exit[table.dest == CENSORED]).size:
            withhold(
                intervals,
                lost.min() < ties.just_before(times),
                "someone was censored before t: use kaplan-meier",
            )
        return intervals


@dataclass(frozen=True, kw_only=True)
class Binomial(_Proportion):
    """The Clopper-Pearson interval for the share who have not arrived. It needs everyone followed to t.

    Parameters
    ----------
    floor : float, default 0
        What replaces a limit at or below 0, so that its logarithm exists.

    References
    ----------
    S. W. Kim (1987), master's thesis, Naval Postgraduate School.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> Binomial().estimate(paths, [2]).lower.round(4)
    array([0.2836])
    """

    name = "binomial"

    def _limits(self, count: Floats, n: float, se: Floats, levels: Floats) -> tuple[Floats, Floats]:
        if len(count) > _FEW:
            return clopper_pearson(count, n, levels)
        each = tuple(levels.tolist())
        limits = np.array([_exact_limits(k, float(n), each) for k in count.tolist()])
        return limits[:, 0], limits[:, 1]


@dataclass(frozen=True, kw_only=True)
class Normal(_Proportion):
    """The share who have not arrived, ± z standard errors. It needs everyone followed to t.

    Parameters
    ----------
    floor : float, default 0
        What replaces a limit at or below 0, so that its logarithm exists.

    References
    ----------
    S. W. Kim (1987), master's thesis, Naval Postgraduate School.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> Normal().estimate(paths, [2]).lower.round(4)
    array([0.4494])
    """

    name = "normal"

    def _limits(self, count: Floats, n: float, se: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """K / n ± z · se, with the upper limit at most 1."""
        share, half = count[:, None] / n, se[:, None] * normal_quantile(levels)
        return share - half, np.minimum(share + half, 1)
