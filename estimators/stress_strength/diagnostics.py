"""The fitted family, and tests of what it assumes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from estimators.stress_strength.families import Family, as_family, log_g, quantile
from estimators.stress_strength.likelihood import Likelihood, Peak
from estimators.stress_strength.samples import TwoSamples
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats

_ALPHA = 0.05
_SIMULATIONS = 399


@dataclass(frozen=True, repr=False)
class FamilyFit:
    """The maximum-likelihood fit. `c` is NaN for a family without one, as is a test that does not apply.

    `log_thetas` are for stress and strength, as logarithms because θ may overflow. `common_c_p` is the
    likelihood-ratio test of one c for both samples. `goodness_p` is the Anderson-Darling test of the
    family, each sample with its own c. `warnings` says which of them fail at the 5% level.
    """

    family: Family
    c: float
    log_thetas: tuple[float, float]
    common_c_p: float
    goodness_p: float
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each sample: c, ln θ, and the scale, which is the x at which θ g is 1."""
        with np.errstate(all="ignore"):
            scales = quantile(self.family, -np.array(self.log_thetas), self.c if self.family.has_c else 1.0)
        return pd.DataFrame(
            {"sample": ["stress", "strength"], "c": self.c, "log_theta": self.log_thetas, "scale": scales}
        )

    def __repr__(self) -> str:
        table = self.to_frame()
        shape = f"shape c = {self.c:.7g}; " if self.family.has_c else ""
        samples = "; ".join(
            f"{row.sample} scale = {row.scale:.6g} (ln theta = {row.log_theta:.6g})"
            for row in table.itertuples()
        )
        tests = {
            "common c (likelihood ratio)": self.common_c_p,
            "goodness of fit (Anderson-Darling)": self.goodness_p,
        }
        checked = "; ".join(f"{name}: p = {p:.3g}" for name, p in tests.items() if not np.isnan(p))
        return f"{self.family.name} fit: {shape}{samples}\n{checked}"


def _anderson_darling(family: Family, x: Floats) -> tuple[float, Peak]:
    peak = Likelihood(family, [x]).maximise()
    hazards = np.sort(np.exp(peak.log_thetas[0] + log_g(family, x, np.exp(peak.u))))
    terms = np.log(-np.expm1(-hazards)) - hazards[::-1]
    return float(-len(x) - (2 * np.arange(len(x)) + 1) @ terms / len(x)), peak


def _goodness(
    family: Family, samples: Sequence[Floats], statistic: float, peaks: Sequence[Peak]
) -> tuple[float, int]:
    """The p-value by simulation from the fitted distributions, and how many simulated fits failed."""
    rng, simulated = np.random.default_rng([len(x) for x in samples]), []
    for _ in range(_SIMULATIONS):
        # The statistic's distribution hardly changes with n beyond a few hundred.
        logs = [np.log(rng.standard_exponential(min(len(x), 300))) for x in samples]
        with suppress(NotComputable):
            drawn = [
                quantile(family, y - p.log_thetas[0], np.exp(p.u)) for y, p in zip(logs, peaks, strict=True)
            ]
            simulated.append(sum(_anderson_darling(family, x)[0] for x in drawn))
    return (1 + np.count_nonzero(np.array(simulated) >= statistic)) / (
        1 + len(simulated)
    ), _SIMULATIONS - len(simulated)


def fit_family(samples: TwoSamples, *, family: Family | str = "weibull") -> FamilyFit:
    """Fit `family` to both samples with a common c, and test both assumptions."""
    chosen, both = as_family(family), [samples.stress, samples.strength]
    common, warnings = Likelihood(chosen, both).maximise(), []
    common_c_p = goodness_p = np.nan
    with np.errstate(all="ignore"):
        try:
            statistics, peaks = zip(*(_anderson_darling(chosen, x) for x in both), strict=True)
        except NotComputable as why:
            warnings.append(f"the assumptions could not be tested, because for one sample alone {why}.")
        else:
            goodness_p, lost = _goodness(chosen, both, sum(statistics), peaks)
            if chosen.has_c:
                common_c_p = float(
                    special.chdtrc(1, max(2 * (sum(peak.value for peak in peaks) - common.value), 0))
                )
            if lost:
                warnings.append(
                    f"{lost} of the goodness-of-fit test's {_SIMULATIONS} simulated fits did not converge."
                )
    if common_c_p < _ALPHA:
        warnings.append(
            f"the samples do not share one c (p = {common_c_p:.2g}), "
            "which every interval but nonparametric assumes."
        )
    if goodness_p < _ALPHA:
        warnings.append(
            f"the {chosen.name} family fits poorly (p = {goodness_p:.2g}). "
            "Try another, or the method nonparametric."
        )
    c = float(np.exp(common.u)) if chosen.has_c else np.nan
    return FamilyFit(chosen, c, tuple(common.log_thetas.tolist()), common_c_p, goodness_p, tuple(warnings))
