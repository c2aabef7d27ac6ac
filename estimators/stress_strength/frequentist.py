"""Confidence intervals for R that are based on the maximum likelihood fit."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.core.resampling import at_ranks, percentiles, resample_counts, standard_deviation
from estimators.stress_strength import pivots
from estimators.stress_strength.base import Answer, Method, Problem
from estimators.stress_strength.families import NORMAL
from estimators.stress_strength.joint import Joint, Tested, fit_both
from estimators.stress_strength.likelihood import logit_se, maximum
from estimators.stress_strength.modified_root import ModifiedRoot
from estimators.stress_strength.overlap import probit_r
from estimators.stress_strength.samples import LARGE, TwoSamples
from smpsim import checks
from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Bools, Floats, Seed

_FEW = 5  # failures in a sample


def _fitted(problem: Problem, probs: Floats) -> Answer:
    """The maximum likelihood estimate of R and its delta-method standard error.

    `limits` holds `probs` as a placeholder, for the caller to replace.
    """
    samples, family, separate = problem
    if not problem.plain:
        estimate, se = fit_both(family, samples, separate).estimate
        return Answer(estimate, probs, se, [])
    likelihood, peak = maximum(family, samples)
    logit = likelihood.logit(peak)
    estimate = float(special.expit(logit))
    se = estimate * float(special.expit(-logit)) * logit_se(likelihood, peak)
    notes = ["c is at the end of its range, where the family becomes a simpler one"] if peak.at_end else []
    return Answer(estimate, probs, se, notes)


def has_pivot(problem: Problem) -> bool:
    """Whether the generalized method has a pivotal quantity for this problem."""
    family = problem.family
    return problem.plain or (not problem.samples.censored and (family.power or family is NORMAL))


def _apart(samples: TwoSamples) -> list[str]:
    """A note, if the two samples do not overlap."""
    apart = samples.stress.max() < samples.strength.min() or samples.strength.max() < samples.stress.min()
    note = "the samples do not overlap, so R rests on the family's tails, which the data cannot check"
    return [note] if apart else []


@dataclass(frozen=True, kw_only=True)
class Asymptotic(Method):
    """The estimate ± z standard errors. In small samples, and near R = 1, its coverage is far too low.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> Asymptotic().estimate(samples).upper
    array([1.])
    """

    name = "asymptotic"

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """The limits R̂ + Φ^-1(p) · se."""
        fitted = _fitted(problem, probs)
        return fitted._replace(limits=fitted.estimate + special.ndtri(probs) * fitted.se)


@dataclass(frozen=True, kw_only=True)
class ProfileLikelihood(Method):
    """The values of R that the profile likelihood does not reject, by the modified root r*.

    It is the default for censored data.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> ProfileLikelihood().estimate(samples).lower.round(2)
    array([0.67])
    """

    name = "likelihood"

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """The limits Φ(ψ), where ψ solves r*(ψ) = -Φ^-1(p)."""
        fitted = fit_both(problem.family, problem.samples, problem.separate)
        with np.errstate(all="ignore"):
            root = ModifiedRoot(fitted)
            limits = special.ndtr(np.array([root.limit(z) for z in -special.ndtri(probs)], dtype=np.float64))
        fewest = min(sample.failure_counts.sum() for sample in fitted.joint.samples)
        notes = [f"a sample has only {fewest:.0f} failures, so the limits are rough"] if fewest < _FEW else []
        return Answer(fitted.estimate[0], limits, fitted.estimate[1], notes + _apart(problem.samples))


@dataclass(frozen=True, kw_only=True)
class Generalized(Method):
    """Percentiles of a generalized pivotal quantity: the default for data that are not censored.

    With a common shape it is exact for the Weibull, inverse Weibull, normal and lognormal families and for
    those without c, up to the Monte Carlo error of its pivots.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.
    draws : int, default 20_000
        How many pivots; a quarter as many where each needs an integral, as separate Weibull shapes do.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> Generalized().estimate(samples).lower.round(2)
    array([0.65])
    """

    name = "generalized"
    draws: int = 20_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("draws", self.draws, 100)

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """The limits are the quantiles of a generalized pivotal quantity for R, from `pivots`."""
        if not has_pivot(problem):
            why = "censored values" if problem.samples.censored else f"the {problem.family.name} family here"
            raise NotComputable(f"generalized has no pivot for {why}: use likelihood")
        fitted = _fitted(problem, probs)
        if problem.plain:
            return fitted._replace(limits=self._common(problem, probs, fitted.notes))
        samples, family, separate = problem
        if family.form == "normal":
            values = [np.log(x) if family.power else x for x in (samples.stress, samples.strength)]
            probits = (
                percentiles(pivots.normal(values, int(self.draws)), probs)
                if separate
                else pivots.noncentral(values, probs)
            )
        else:
            a, c = fit_both(family, samples, separate).parameters
            drawn = pivots.each_weibull(
                a, c, [len(samples.stress), len(samples.strength)], int(self.draws) // 4
            )
            probits = percentiles(probit_r(family, *drawn), probs)
        return fitted._replace(limits=special.ndtr(probits), notes=_apart(samples))

    def _common(self, problem: Problem, probs: Floats, notes: list[str]) -> Floats:
        """The generalized limits of R for uncensored samples with a common shape.

        With no shape, they come from the F distribution of the ratio of the θ. For a power family the pivotal
        quantity for logit R is logit R̂ / c* ∓ (u2* - u1*), from fits to unit exponentials. Any other family
        uses the normalised spacings.
        """
        family, (likelihood, peak) = problem.family, maximum(problem.family, problem.samples)
        logit, (n1, n2) = likelihood.logit(peak), likelihood.sizes.tolist()
        if not family.has_c:
            numerator, denominator = (2 * likelihood.sizes)[:: family.sign]
            return np.asarray(special.expit(logit + np.log(special.fdtri(numerator, denominator, probs))))
        if family.power:
            shapes, shifts = pivots.weibull((n1, n2), int(self.draws))
            quantities = logit / shapes - family.sign * shifts
        else:
            quantities, at_end = pivots.by_spacings(likelihood, int(self.draws))
            if at_end:
                notes.append(f"{at_end:.1%} of the pivots take c at the end of its range")
        return np.asarray(special.expit(percentiles(quantities, probs)))


@dataclass(frozen=True, kw_only=True)
class PercentileBootstrap(Method):
    """Percentiles of the estimates from resamples of the specimens.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.
    resamples : int, default 1000
        The number of bootstrap resamples.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> PercentileBootstrap().estimate(samples, seed=1).estimate.round(2)
    array([0.94])
    """

    name = "percentile-bootstrap"
    resamples: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("resamples", self.resamples, 2)

    def _limits(self, estimate: float, resampled: Floats, probs: Floats) -> Floats:
        """The quantiles of the resampled estimates."""
        return at_ranks(resampled, (len(resampled) - 1) * probs)

    def _answer(self, problem: Problem, probs: Floats, seed: Seed) -> Answer:
        """Limits from the resampled estimates, whose standard deviation is the standard error."""
        fitted, total = _fitted(problem, probs), int(self.resamples)
        resampled = (_resampled_together if problem.plain else _resampled_in_turn)(
            problem, total, checks.generator(seed)
        )
        lost = f"{total - len(resampled)} of {total} resamples did not converge"
        if len(resampled) < max(total / 2, 2):
            raise NotComputable(lost)
        notes = [*fitted.notes, f"{lost}, and are left out"] if len(resampled) < total else fitted.notes
        return Answer(
            fitted.estimate,
            self._limits(fitted.estimate, resampled, probs),
            float(standard_deviation(resampled)),
            notes,
        )


def _resampled_together(problem: Problem, total: int, rng: np.random.Generator) -> Floats:
    """The estimates of R from `total` resamples, fitted in batches. Failed fits are left out."""
    (likelihood, peak), parts = maximum(problem.family, problem.samples), []
    batch = min(max(2**21 // sum(map(len, likelihood.samples)), 1), 2000)
    for done in range(0, total, batch):
        weights = [_resample(rng, min(batch, total - done), counts) for counts in likelihood.counts]
        parts.append(likelihood.refit(weights, peak))
    logits = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return np.asarray(special.expit(logits[~np.isnan(logits)]))


def _resample(rng: np.random.Generator, rows: int, counts: Floats) -> Floats:
    """Multinomial counts of each value in `rows` bootstrap resamples, given its `counts` in the sample."""
    n = int(counts.sum())
    if n == len(counts):
        return resample_counts(rng, rows, n)
    return rng.multinomial(n, counts / n, rows).astype(float)


def _resample_specimens(rng: np.random.Generator, x: Floats, censored: Bools, whole: Tested) -> Tested:
    """One bootstrap resample of a censored sample. `whole` is the same sample, tallied."""
    if len(x) <= LARGE:
        rows = rng.integers(len(x), size=len(x))
        return Tested.of(x[rows], censored[rows])
    [counts] = _resample(rng, 1, np.append(whole.failure_counts, whole.run_out_counts))
    failed, lasted = np.split(counts, [len(whole.failures)])
    return Tested(
        whole.failures[failed > 0], whole.run_outs[lasted > 0], failed[failed > 0], lasted[lasted > 0]
    )


def _resampled_in_turn(problem: Problem, total: int, rng: np.random.Generator) -> Floats:
    """The estimates of R from `total` resamples, fitted one at a time. Failed fits are left out."""
    estimates = []
    samples = [(x, censored, Tested.of(x, censored)) for x, censored in problem.samples._both]
    for _ in range(total):
        drawn = [_resample_specimens(rng, *sample) for sample in samples]
        with suppress(NotComputable):
            estimates.append(Joint(problem.family, drawn, separate=problem.separate).maximise().estimate[0])
    return np.array(estimates)


@dataclass(frozen=True, kw_only=True)
class TBootstrap(PercentileBootstrap):
    """The paper's t-bootstrap: twice the estimate, less the percentiles.

    One standard deviation scales every resample, so it is the basic bootstrap interval.

    Parameters
    ----------
    family : str or Family, optional
        A name, or "auto" to choose by AIC. By default "weibull", or in a study the scenario's.
    shapes : {"common", "separate"}, optional
        Whether the samples share their shape. By default they do, or in a study as the scenario has it.
    resamples : int, default 1000
        The number of bootstrap resamples.

    Examples
    --------
    >>> samples = TwoSamples([1.1, 0.7, 1.6, 0.9, 1.3], [2.4, 1.5, 2.9, 2.2, 1.9])
    >>> TBootstrap().estimate(samples, seed=1).estimate.round(2)
    array([0.94])
    """

    name = "t-bootstrap"

    def _limits(self, estimate: float, resampled: Floats, probs: Floats) -> Floats:
        """2 × the estimate, less the opposite quantiles of the resampled estimates."""
        return 2 * estimate - super()._limits(estimate, resampled, 1 - probs)
