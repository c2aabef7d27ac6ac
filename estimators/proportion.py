"""The share of individuals who have not arrived by t."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from estimators.base import Estimator, Question
from estimators.limits import clopper_pearson, normal_quantile
from estimators.result import Intervals
from smpsim import checks, ties
from smpsim.arrays import Floats, Seed
from smpsim.errors import SmpsimError


@dataclass(frozen=True, kw_only=True)
class _Proportion(Estimator):
    floor: float = 0.0

    def __post_init__(self) -> None:
        if checks.non_negative("floor", self.floor) >= 1:
            raise SmpsimError(f"floor must be below 1, not {self.floor!r}.")

    @abstractmethod
    def _limits(self, count: Floats, n: int, se: Floats, levels: Floats) -> tuple[Floats, Floats]: ...

    def _intervals(self, question: Question, times: Floats, levels: Floats, seed: Seed) -> Intervals:
        passages = question.passages()
        n = len(passages.ids)
        count = n - np.sort(passages.followed[passages.arrived]).searchsorted(ties.just_after(times), "right")
        share = count / n
        se = np.sqrt(share * (1 - share) / n)
        lower, upper = (
            np.where(limit > 0, limit, self.floor) for limit in self._limits(count, n, se, levels)
        )
        found = Intervals(share, lower, upper, se, [""] * len(times))
        if (flat := lower[:, 0] == upper[:, 0]).any():
            found.note(flat, "all or none have arrived, so this interval has no length: use binomial")
        lost = passages.followed[passages.censored].min(initial=np.inf)
        found.withhold(lost < ties.just_before(times), "someone was censored before t: use kaplan-meier")
        return found


@dataclass(frozen=True, kw_only=True)
class Binomial(_Proportion):
    """The Clopper-Pearson interval. It needs everyone followed to t. A limit of 0 becomes `floor`."""

    name = "binomial"

    def _limits(self, count: Floats, n: int, se: Floats, levels: Floats) -> tuple[Floats, Floats]:
        return clopper_pearson(count, n, levels)


@dataclass(frozen=True, kw_only=True)
class Normal(_Proportion):
    """The share ± z standard errors. It needs everyone followed to t. A limit <= 0 becomes `floor`."""

    name = "normal"

    def _limits(self, count: Floats, n: int, se: Floats, levels: Floats) -> tuple[Floats, Floats]:
        share, half = count[:, None] / n, se[:, None] * normal_quantile(levels)
        return share - half, np.minimum(share + half, 1)
