"""The likelihood of any family, with censoring, and with a common shape or separate ones.

Write z = ln θ g(x, c), whose distribution is fixed by the family's form. A failure contributes the density of
x, and a run-out P(X > x). The coordinates are each sample's z at its own median, and then ln c: they are
nearly independent, and free of any unit. One call evaluates many points, so derivatives come cheaply from
differences.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.likelihood.maximum import Maximum, NoMaximum, maximise
from estimators.likelihood.protocol import Derivatives, by_differences, cached_stencil
from estimators.stress_strength.families import NORMAL, Family, log_density_of_z, log_g, log_slope, log_tails
from estimators.stress_strength.likelihood import RANGE
from estimators.stress_strength.overlap import probit_r
from estimators.stress_strength.samples import TwoSamples, shared
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats

_STEP = 2e-4


class Tested(NamedTuple):
    """One sample's different values, and how often each was seen."""

    failures: Floats
    run_outs: Floats
    failure_counts: Floats
    run_out_counts: Floats

    @classmethod
    def of(cls, values: Floats, censored: Bools) -> "Tested":
        (failures, failed), (run_outs, lasted) = (
            np.unique(values[rows], return_counts=True) for rows in (~censored, censored)
        )
        return cls(failures, run_outs, failed.astype(float), lasted.astype(float))


def differences(size: int) -> tuple[Floats, Floats, Floats]:
    """The offsets and weights of central differences in `size` coordinates."""
    return cached_stencil((_STEP,) * size)


class Joint:
    """The log likelihood of one sample or two. The data are rescaled if the fit does not depend on their
    unit.
    """

    def __init__(self, family: Family, samples: Sequence[Tested], *, separate: bool) -> None:
        self.family, self.separate, count = family, separate and family.has_c, len(samples)
        for name, sample in zip(("stresses", "strengths"), samples, strict=False):
            if len(sample.failures) < 2:
                seen = "all are censored" if not sample.failures.size else "only one value is a failure"
                raise NotComputable(
                    f"of the {name if count > 1 else 'values'} {seen}, and a distribution cannot be fitted "
                    "to fewer than two: test until more fail"
                )
        first = samples[0].failures
        self.origin = float(np.median(first)) if family is NORMAL else 0.0
        self.unit = float(np.ptp(first) if family is NORMAL else np.median(first) if family.power else 1)
        self.samples = [
            sample._replace(
                failures=(sample.failures - self.origin) / self.unit,
                run_outs=(sample.run_outs - self.origin) / self.unit,
            )
            for sample in samples
        ]
        self.medians = np.array([sample.failures[len(sample.failures) // 2] for sample in self.samples])[
            :, None
        ]
        self.size = count + (count if self.separate else family.has_c)

    def parameters(self, z: Floats) -> tuple[Floats, Floats]:
        """ln θ and c, each as samples by points, where the rows of z are the points' coordinates."""
        count = len(self.samples)
        shapes = np.exp(z.T[count:]) * np.ones((count, 1)) if self.family.has_c else np.ones((count, len(z)))
        return z.T[:count] - log_g(self.family, self.medians, shapes), shapes

    def terms(self, x: Floats, log_theta: Floats, c: Floats, *, failed: bool) -> Floats:
        """Each value's log likelihood, along the last axis, for each pair (ln θ, c).

        It is ln f_z(z) + ln |g'| - ln g for failures, with f_z the density of z, and ln P(X > x) for
        run-outs.
        """
        family, c = self.family, c[:, None]
        logs = log_g(family, x, c)
        z = log_theta[:, None] + logs
        return np.asarray(
            log_density_of_z(family, z) + log_slope(family, x, c) - logs
            if failed
            else log_tails(family, z)[1]
        )

    def by_sample(self, z: Floats) -> list[Floats]:
        """Each sample's log likelihood, at each row of z."""
        return [
            self.terms(sample.failures, a, c, failed=True) @ sample.failure_counts
            + (
                self.terms(sample.run_outs, a, c, failed=False) @ sample.run_out_counts
                if sample.run_outs.size
                else 0
            )
            for sample, a, c in zip(self.samples, *self.parameters(z), strict=True)
        ]

    def values(self, z: Floats) -> Floats:
        """The total log likelihood at each row of z."""
        return np.asarray(sum(self.by_sample(z)))

    def value(self, z: Floats) -> float:
        return float(self.values(z[None])[0])

    def derivatives(self, z: Floats) -> Derivatives:
        return by_differences(self.values, z, (_STEP,) * self.size)

    def probit(self, z: Floats) -> Floats:
        """Φ^-1(R) at each row of z."""
        return probit_r(self.family, *self.parameters(z))

    def _start(self) -> Floats:
        """Starting coordinates: the best c on a grid, with each θ matched roughly to that c."""
        family, count = self.family, len(self.samples)
        u = (RANGE[60:121] if family.power or family is NORMAL else RANGE) if family.has_c else np.zeros(1)
        z = np.column_stack([0 * u] * count + [u] * (self.size - count))
        for column, sample, a, c in zip(z.T, self.samples, *self.parameters(z), strict=False):
            own = a[:, None] + log_g(family, sample.failures, c[:, None])
            if family.form == "normal":
                column -= own.mean(axis=1)
            else:
                column -= np.logaddexp.reduce(own, axis=1) - np.log(own.shape[1])
        values = np.nan_to_num(np.array(self.by_sample(z)), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        if not self.separate:
            return np.asarray(z[values.sum(axis=0).argmax()])
        best = values.argmax(axis=1)
        return np.append(z[best, np.arange(count)], u[best])

    def maximise(self, start: Floats | None = None) -> "Fitted":
        """The maximum likelihood fit. Raises `NotComputable` if the likelihood has no maximum."""
        with np.errstate(all="ignore"):
            try:
                return Fitted(self, maximise(self, self._start() if start is None else start))
            except NoMaximum:
                raise NotComputable(
                    f"the {self.family.name} fit does not converge: its likelihood has no peak in c"
                ) from None


@dataclass(frozen=True)
class Fitted:
    """A joint likelihood and its maximum."""

    joint: Joint
    maximum: Maximum

    @cached_property
    def probit(self) -> tuple[float, float]:
        """Φ^-1(R), and its standard error by the delta method."""
        offsets, first, _ = differences(self.joint.size)
        with np.errstate(all="ignore"):
            values = self.joint.probit(self.maximum.z + offsets)
        if not np.isfinite(values).all():
            raise NotComputable(
                "the fitted distributions are so far apart that 1 - R is too small to compute"
            )
        return float(values[0]), float(np.linalg.norm(first @ (values - values[0]) @ self.maximum.root))

    @property
    def estimate(self) -> tuple[float, float]:
        """R = Φ(ψ) and its standard error φ(ψ) se(ψ), where ψ is `probit`."""
        probit, se = self.probit
        return float(special.ndtr(probit)), float(se * np.exp(-probit * probit / 2) / np.sqrt(2 * np.pi))

    @property
    def log_likelihood(self) -> float:
        """The maximised log likelihood, in the data's own unit."""
        failures = sum(sample.failure_counts.sum() for sample in self.joint.samples)
        return float(self.maximum.log_likelihood - failures * np.log(self.joint.unit))

    @property
    def aic(self) -> float:
        return 2 * self.joint.size - 2 * self.log_likelihood

    @property
    def parameters(self) -> tuple[Floats, Floats]:
        """Each sample's ln θ and c, in the data's own unit."""
        joint = self.joint
        a, c = (values[:, 0] for values in joint.parameters(self.maximum.z[None]))
        if joint.family is NORMAL:
            return a - c * joint.origin / joint.unit, c / joint.unit
        return (a + log_g(joint.family, np.array(1 / joint.unit), c), c) if joint.family.power else (a, c)


@lru_cache(maxsize=8)  # methods are run one after another on the same samples
def fit_both(family: Family, samples: TwoSamples, separate: bool) -> Fitted:
    """Fit the family to the stresses and the strengths together."""
    check_range(family, samples)
    return Joint(family, [Tested.of(*sample) for sample in samples._both], separate=separate).maximise()


def check_range(family: Family, samples: TwoSamples) -> None:
    """Refuse values that are not above 0, unless the family is the normal."""
    least = shared(samples, "least", lambda: min(samples.stress.min(), samples.strength.min()))
    if family is not NORMAL and least <= 0:
        raise NotComputable(
            f"the {family.name} family needs every value to be above 0: correct them, or use normal"
        )
