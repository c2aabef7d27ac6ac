"""The fitted family, and tests of what it assumes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from estimators.stress_strength.base import Problem
from estimators.stress_strength.choice import chosen_family, is_separate, rival_fits
from estimators.stress_strength.families import NORMAL, Family, quantile
from estimators.stress_strength.goodness import SIMULATIONS, fit_alone, goodness, plain_log_likelihood
from estimators.stress_strength.joint import check_range, fit_both
from estimators.stress_strength.likelihood import Likelihood
from estimators.stress_strength.overlap import probit_r
from estimators.stress_strength.samples import TwoSamples
from smpsim.errors import NotComputable, listing
from smpsim.numerics.arrays import Floats

_ALPHA = 0.05
_AS_GOOD = 4.0  # in AIC
_VERY_DIFFERENT = 3.0  # as a ratio of two chances of failure


@dataclass(frozen=True, repr=False)
class FamilyFit:
    """The maximum-likelihood fit. A shape or a test that does not apply is NaN.

    `c` and `strength_c` are the stress's shape and the strength's; for a normal form they are σ. `log_thetas`
    are logarithms because θ may overflow. `common_c_p` is the likelihood-ratio test of one c for both
    samples, and `goodness_p` the Anderson-Darling test of the family. `rivals` has the usual families' AICs
    and chances of failure. `warnings` says what is in doubt.
    """

    family: Family
    c: float
    log_thetas: tuple[float, float]
    common_c_p: float
    goodness_p: float
    warnings: tuple[str, ...]
    strength_c: float
    log_likelihood: float
    aic: float
    rivals: dict[str, tuple[float, float]]

    def to_frame(self) -> pd.DataFrame:
        """A row for each sample: c, ln θ, and the scale, which is the x at which θ g is 1."""
        shown = np.array([self.c, self.strength_c])
        with np.errstate(all="ignore"):
            shapes = np.nan_to_num(1 / shown if self.family.form == "normal" else shown, nan=1)
            scales = [
                float(quantile(self.family, -np.array([a]), c)[0])
                for a, c in zip(self.log_thetas, shapes, strict=True)
            ]
        return pd.DataFrame(
            {"sample": ["stress", "strength"], "c": shown, "log_theta": self.log_thetas, "scale": scales}
        )

    def __repr__(self) -> str:
        normal, common = self.family.form == "normal", self.c == self.strength_c
        name, place = (
            ("sigma", "mean" if self.family is NORMAL else "median") if normal else ("shape c", "scale")
        )
        parts = [f"{name} = {self.c:.7g}"] if common else []
        for row in self.to_frame().to_dict("records"):
            shape = f"{name} = {row['c']:.7g}, " if self.family.has_c and not common else ""
            theta = "" if normal else f" (ln theta = {row['log_theta']:.6g})"
            parts.append(f"{row['sample']} {shape}{place} = {row['scale']:.6g}{theta}")
        tests = {
            "common c (likelihood ratio)": self.common_c_p,
            "goodness of fit (Anderson-Darling)": self.goodness_p,
        }
        lines = [
            f"{self.family.name} fit: " + "; ".join(parts),
            "; ".join(f"{test}: p = {p:.3g}" for test, p in tests.items() if not np.isnan(p)),
            f"log likelihood = {self.log_likelihood:.5f}; AIC = {self.aic:.2f}"
            + "".join(
                f"; {other} {aic:.2f}" for other, (aic, _) in self.rivals.items() if other != self.family.name
            ),
        ]
        return "\n".join(filter(None, lines))


class Parameters(NamedTuple):
    """Each sample's fitted ln θ and c, and the log likelihood."""

    log_thetas: Floats
    shapes: Floats
    log_likelihood: float


def fitted_parameters(problem: Problem) -> Parameters:
    """The maximum likelihood estimates, in the data's own unit."""
    samples, family, separate = problem
    check_range(family, samples)
    if not problem.plain:
        fitted = fit_both(family, samples, separate)
        return Parameters(*fitted.parameters, fitted.log_likelihood)
    peak = (likelihood := Likelihood(family, [samples.stress, samples.strength])).maximise()
    return Parameters(
        peak.log_thetas, np.full(2, np.exp(peak.u)), plain_log_likelihood(likelihood, peak.value)
    )


def as_problem(samples: TwoSamples, family: Family | str, shapes: str) -> Problem:
    chosen = chosen_family(family, samples, is_separate(shapes))
    return Problem(samples, chosen, is_separate(shapes) and chosen.has_c)


def _tests(problem: Problem) -> tuple[float, float, list[str]]:
    """The p-values of the tests of a common c and of the family's fit, and the warnings that they call for.

    The first is the likelihood-ratio test of the common fit against a fit to each sample alone, on one degree
    of freedom. The second is Anderson and Darling's.
    """
    (samples, family, separate), common_c_p = problem, np.nan
    try:
        alone = [fit_alone(family, *sample) for sample in samples._both]
    except NotComputable as why:
        return np.nan, np.nan, [f"the assumptions could not be tested, because for one sample alone {why}."]
    goodness_p, lost = goodness(family, samples._both, alone)
    with suppress(NotComputable):
        if family.has_c:
            common = fitted_parameters(problem._replace(separate=False)).log_likelihood
            common_c_p = float(
                special.chdtrc(1, max(2 * (sum(fit.log_likelihood for fit in alone) - common), 0))
            )
    warnings = []
    if lost > SIMULATIONS / 10 * samples.censored:  # a censored sample may well have too few failures
        warnings.append(
            f"{lost} of the goodness-of-fit test's {SIMULATIONS} simulated fits did not converge."
        )
    if common_c_p < _ALPHA and not separate:
        warnings.append(
            f"the samples do not share one c (p = {common_c_p:.2g}), which this fit assumes. Give "
            'shapes="separate".'
        )
    if goodness_p < _ALPHA:
        cure = "" if samples.censored else ", or the method nonparametric"
        warnings.append(f"the {family.name} family fits poorly (p = {goodness_p:.2g}). Try another{cure}.")
    return common_c_p, goodness_p, warnings


def _disagreement(fits: dict[str, tuple[float, float]], name: str) -> list[str]:
    """A warning if families within 4 of this one's AIC, or better, differ threefold in the chance of failure.

    `fits` maps each family's name to its AIC and its 1 - R.
    """
    near = {other: fails for other, (aic, fails) in fits.items() if aic < fits[name][0] + _AS_GOOD}
    rare = [min(fails, 1 - fails) for fails in near.values()]
    if max(rare) <= _VERY_DIFFERENT * min(rare):
        return []
    return [
        "families that fit about as well, or better, give very different chances of failure: "
        f"{listing(f'{other} {fails:.2g}' for other, fails in near.items())}. The data cannot tell which "
        "tail is right, and no interval allows for that."
    ]


def fit_family(samples: TwoSamples, *, family: Family | str = "weibull", shapes: str = "common") -> FamilyFit:
    """Fit a family to both samples, and test what it assumes.

    Parameters
    ----------
    samples : TwoSamples
        The data.
    family : str or Family, default "weibull"
        "auto" chooses among weibull, lognormal and normal by AIC.
    shapes : {"common", "separate"}
        Whether the samples share their shape.

    Returns
    -------
    FamilyFit
        With `c`, `strength_c`, `log_thetas`, `log_likelihood`, `aic`, the p-values `common_c_p` and
        `goodness_p`, `rivals`, `warnings` and `to_frame()`.

    Examples
    --------
    >>> samples = TwoSamples([1, 2, 3], [4, 6, 8])
    >>> fit_family(samples, family="normal", shapes="separate").to_frame()["scale"].round(4).tolist()
    [2.0, 6.0]
    """
    problem = as_problem(samples, family, shapes)
    chosen, (a, c, value) = problem.family, fitted_parameters(problem)
    aic, rivals = 2 * (2 + chosen.has_c + problem.separate) - 2 * value, {}
    with np.errstate(all="ignore"):
        common_c_p, goodness_p, warnings = _tests(problem)
        for name, other in rival_fits(samples, is_separate(shapes)).items():
            with suppress(NotComputable):
                rivals[name] = (other.aic, float(special.ndtr(-other.probit[0])))
        own = aic, float(special.ndtr(-probit_r(chosen, a[:, None], c[:, None])[0]))
    warnings += _disagreement(rivals | {chosen.name: own}, chosen.name)
    shown = ((1 / c if chosen.form == "normal" else c) if chosen.has_c else np.full(2, np.nan)).tolist()
    return FamilyFit(
        chosen,
        shown[0],
        tuple(a.tolist()),
        common_c_p,
        goodness_p,
        tuple(warnings),
        shown[1],
        value,
        aic,
        rivals,
    )
