"""The methods of a study that fit a regression or compare groups: `fit`, `log-rank` and `difference`."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators import Estimate, Estimator, Fit, compare_groups, fit
from estimators.catalog import BY_NAME
from estimators.core.differences import less
from estimators.core.intervals import normal_quantile
from estimators.parametric.options import check_without_data
from estimators.parametric.prediction.asking import listed_values
from estimators.parametric.submodel import FRAILTY_ROW
from experiments.scenarios.coefficients import Term, mentions, terms_in
from experiments.scenarios.first_passage import FirstPassage
from experiments.scenarios.pairings import check_groups, check_scale
from smpsim import checks
from smpsim.errors import NotComputable, SmpsimError, SmpsimWarning, listing, unknown
from smpsim.model.model import Model
from smpsim.model.overrides import Literal, as_number
from smpsim.model.states import State, Target, state_name
from smpsim.numerics.arrays import Floats
from smpsim.paths.groups import covariate_name
from smpsim.paths.paths import Paths
from smpsim.paths.visits import Visits
from smpsim.quantities import Quantity
from smpsim.quantities.base import row_count
from smpsim.quantities.survival import as_quantity

Contrast = Mapping[str, str | Sequence[Literal]]


@contextmanager
def _notes() -> Iterator[list[str]]:
    """Turn warnings about a sample into notes, since a study would repeat them in every replication."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SmpsimWarning)
        yield notes
    notes += [str(warning.message).rstrip(".") for warning in caught]


def _in_clusters(sample: Paths | Visits, cluster: str | None) -> Paths | Visits:
    if cluster is None:
        return sample
    column = sample.ids if cluster == "id" else sample.covariates[covariate_name(sample.covariates, cluster)]
    return replace(sample, clusters=column)


def _wald(estimate: Floats, se: Floats) -> Floats:
    """The two-sided p-value 2 Φ(-|estimate| / se) for a true value of 0."""
    return np.asarray(2 * special.ndtr(-np.abs(estimate) / se))


def _with_test(difference: Estimate) -> dict[str, Any]:
    """A difference's table, with Wald's test."""
    columns = {
        name: getattr(difference, name) for name in ("level", "estimate", "lower", "upper", "se", "note")
    }
    return {**difference.at, **columns, "p_value": _wald(difference.estimate, difference.se)}


class Regression:
    """A study's method that calls `estimators.fit` on each sample. In a study file it is called "fit".

    For a scenario's `coefficient` it gives the estimate with Wald's interval and test. For a quantity it
    gives the fit's prediction, averaged over the sample's individuals, and for a `contrast` Wald's test too.

    Parameters
    ----------
    cluster : str, optional
        A column, or "id". Individuals that share a value are dependent, so the variance is the sandwich.
    **options
        As for `fit`, such as `dist`, `effects`, `strata` and `frailty`.

    Examples
    --------
    >>> from smpsim import Exponential, Model, Transition, simulate
    >>> model = Model([Transition("up", "down", Exponential(rate=1), effects={"hot": 0.7})])
    >>> paths = simulate(model, 20_000, seed=1, covariates={"hot": [0, 1] * 10_000}, engine="vector")
    >>> Regression(dist="cox", effects="hot").estimate(paths, coefficients=["hot"])["estimate"].round(1)
    array([0.7])
    """

    name: ClassVar[str] = "fit"

    def __init__(self, *, cluster: str | None = None, **options: Any) -> None:
        takes = [name for name in inspect.signature(fit).parameters if name not in ("paths", "progress")]
        checks.keys(options, [], [*takes, "cluster"])
        checks.switches(fit, options)
        check_without_data(options)
        self.cluster, self.options = cluster, options

    def _check_scenario(self, name: str, scenario: FirstPassage) -> None:
        if isinstance(model := scenario._subject, Model) and (truths := scenario._truths_from_model()):
            check_scale(name, self.options.get("accelerated"), model, truths)

    def _with(self, references: Mapping[str, str]) -> dict[str, Any]:
        """The options, with the scenario's reference for each category that has an effect in the fit."""
        own, effects = dict(self.options.get("reference") or {}), str(self.options.get("effects"))
        for column, value in references.items():
            if mentions(effects, column) and state_name(own.setdefault(column, value)) != value:
                raise SmpsimError(
                    f"the scenario's true coefficients are against {column} = {value}. Leave out reference=, "
                    "and write any other comparison as a contrast."
                )
        return self.options | {"reference": own or None}

    def estimate(
        self,
        sample: Paths | Visits,
        times: Quantity | ArrayLike | None = None,
        *,
        levels: ArrayLike = 0.95,
        coefficients: Sequence[str] | None = None,
        references: Mapping[str, str] | None = None,
        contrast: Contrast | None = None,
        target: Target = None,
        start: State | None = None,
        since: float | None = None,
        seed: int | None = None,
    ) -> Estimate | dict[str, Any]:
        """Fit one sample, and answer the scenario's question.

        Parameters
        ----------
        sample : Paths or Visits
            The data.
        times : Quantity or array_like, optional
            What to predict.
        levels : float or array_like, default 0.95
            The confidence levels.
        coefficients : list of str, optional
            In place of `times`: the coefficients, or contrasts of them, to estimate.
        references : mapping, optional
            For each column of categories, the one against which the coefficients are wanted.
        contrast, target, start, since, seed : optional
            As for `predict`.

        Returns
        -------
        Estimate or dict
            A dict has the columns of an estimate, and `p_value`.
        """
        with _notes() as notes:
            fitted = fit(_in_clusters(sample, self.cluster), progress=False, **self._with(references or {}))
            if coefficients is None:
                if times is None:
                    raise SmpsimError("the scenario has neither times nor a coefficient to estimate.")
                quantity = as_quantity(times)
                covariates = {name: sample.covariates[name] for name in _columns(fitted, sample)}
                answer = fitted.predict(
                    quantity,
                    covariates=covariates or None,
                    average=True,
                    contrast=contrast,
                    level=levels,
                    target=target if quantity.needs_target else None,
                    start=start,
                    since=since,
                    seed=seed,
                    progress=False,
                )
                return answer if contrast is None else _with_test(answer)
        return _coefficients(fitted, coefficients, checks.fractions("levels", levels)) | {
            "note": "; ".join(notes)
        }


def _columns(fitted: Fit, sample: Paths | Visits) -> list[str]:
    """The sample's columns that the fitted model needs."""
    needed = dict.fromkeys(
        name if name in sample.covariates else name.partition("[")[0] for name in fitted.model.covariates
    )
    if changing := [name for name in needed if name not in sample.covariates]:
        raise NotComputable(
            f"{listing(changing)} changes with time, so the fit cannot predict without its future"
        )
    return list(needed)


def _weights(fitted: Fit, labels: list[str], term: Term) -> Floats:
    """The term as a weighted sum of the fit's parameters, which have these labels."""
    if not labels:
        raise SmpsimError(f"the fit has no coefficients. Name {term.name} in its effects=.")
    transitions = list(dict.fromkeys(label.partition(": ")[0] for label in labels))
    if term.transition is None and len(transitions) > 1 and term.name != FRAILTY_ROW:
        raise SmpsimError(
            f'the fit has several transitions. Name one, as in "{transitions[0]}: {term.name}".'
        )
    if term.name == FRAILTY_ROW:
        wanted = next((label for label in labels if label.endswith(f": {FRAILTY_ROW}")), FRAILTY_ROW)
    else:
        wanted = f"{term.transition or transitions[0]}: {term.name}"
    column, _, category = term.name.removesuffix("]").partition("[")
    categories = fitted.model.categories.get(column, ())
    if (
        category in categories
        and wanted not in labels
        and any(label.startswith(wanted.partition("[")[0] + "[") for label in labels)
    ):
        return np.zeros(len(labels))  # the reference
    if wanted not in labels:
        raise NotComputable(f"the fit has no {wanted!r}, only {listing(labels)}")
    return np.asarray(term.factor * (np.arange(len(labels)) == labels.index(wanted)))


def _coefficients(fitted: Fit, names: Sequence[str], levels: Floats) -> dict[str, Any]:
    """Each contrast c'β, its standard error √(c'Vc) and Wald's limits: for a variance, on the log scale."""
    table, covariance = fitted.to_frame(level=None), fitted.covariance
    values, labels = (
        table["estimate"][table["parameter"].astype(bool)].to_numpy(float),
        list(covariance.index),
    )
    estimate, se = np.empty((2, len(names)))
    for row, name in enumerate(names):
        weights = np.sum([_weights(fitted, labels, term) for term in terms_in(name)], axis=0)
        used = np.flatnonzero(weights)
        estimate[row] = weights[used] @ values[used]
        se[row] = np.sqrt(weights[used] @ covariance.to_numpy()[np.ix_(used, used)] @ weights[used])
    half, centre = se[:, None] * normal_quantile(levels), estimate[:, None]
    is_variance = np.array([name.endswith(FRAILTY_ROW) for name in names])
    with np.errstate(all="ignore"):
        lower = np.where(is_variance[:, None], centre * np.exp(-half / centre), centre - half)
        upper = np.where(is_variance[:, None], centre * np.exp(half / centre), centre + half)
        p_value = _wald(estimate, se)
    if is_variance.any():  # 0 is the edge of its range, where Wald's test does not hold
        tests = fitted.tests["p_value"][fitted.tests["test"] == "no frailty"]
        p_value[is_variance] = tests.iloc[0] if len(tests) else np.nan
    return {"estimate": estimate, "lower": lower, "upper": upper, "se": se, "p_value": p_value}


class LogRank:
    """A study's method that gives the p-value of the log-rank test, at each of the scenario's points.

    Parameters
    ----------
    by : str or list of str
        The columns whose values are the groups.
    strata : str or list of str, optional
        Compare the groups only within each value of these columns.
    cluster : str, optional
        As for `Regression`.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> table = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 1, 1, 0], "arm": ["a", "a", "b", "b"]})
    >>> LogRank(by="arm").estimate(read_paths(table))["p_value"].round(2)
    array([0.09])
    """

    name: ClassVar[str] = "log-rank"

    def __init__(
        self,
        *,
        by: str | Sequence[str],
        strata: str | Sequence[str] | None = None,
        cluster: str | None = None,
    ) -> None:
        self.by, self.strata, self.cluster = by, strata, cluster

    def _check_scenario(self, name: str, scenario: FirstPassage) -> None:
        check_groups(name, self.by, scenario.estimands or list(scenario.contrast or ()))

    def estimate(
        self,
        sample: Paths | Visits,
        times: Quantity | ArrayLike | None = None,
        *,
        coefficients: Sequence[str] | None = None,
        target: Target = None,
        start: State | None = None,
        since: float | None = None,
    ) -> dict[str, Any]:
        """Test one sample.

        Parameters
        ----------
        sample : Paths
            The data.
        times, coefficients : optional
            The scenario's question, which sets only the number of points.
        target, start, since : optional
            As for `compare_groups`.

        Returns
        -------
        dict
            With `p_value` and `note`.
        """
        with _notes() as notes:
            data = _in_clusters(sample, self.cluster)
            table = compare_groups(data, self.by, strata=self.strata, target=target, start=start, since=since)
        points = len(coefficients or [0]) if times is None else row_count(as_quantity(times))
        return {"p_value": np.full(points, table["p_value"].iloc[0]), "note": "; ".join(notes)}


class Difference:
    """A study's method for a `contrast`: an estimate in the first group, less that in the second.

    It has Newcombe's limits and Wald's test. It does not adjust, so it suits groups that were randomised.

    Parameters
    ----------
    of : str or Estimator, default "kaplan-meier"
        What estimates the quantity in each group.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> table = pd.DataFrame({"time": [1, 4, 3, 5], "status": [1, 1, 1, 1], "arm": ["a", "a", "b", "b"]})
    >>> Difference().estimate(read_paths(table), [2], contrast={"arm": ["b", "a"]})["estimate"]
    array([0.5])
    """

    name: ClassVar[str] = "difference"

    def __init__(self, *, of: str | Estimator | type[Estimator] = "kaplan-meier") -> None:
        if isinstance(of, str) and of not in BY_NAME:
            raise unknown("method", of, BY_NAME)
        estimator = BY_NAME[of] if isinstance(of, str) else of
        self.of = estimator() if isinstance(estimator, type) else estimator

    def estimate(
        self,
        sample: Paths | Visits,
        times: Quantity | ArrayLike,
        *,
        contrast: Contrast,
        levels: ArrayLike = 0.95,
        target: Target = None,
        start: State | None = None,
        since: float | None = None,
        seed: int | None = None,
    ) -> dict[str, Any]:
        """Estimate the difference in one sample.

        Parameters
        ----------
        sample : Paths or Visits
            The data.
        times : Quantity or array_like
            What is asked.
        contrast : mapping
            A column and two of its values.
        levels, target, start, since, seed : optional
            As for `Estimator.estimate`.

        Returns
        -------
        dict
            The columns of an estimate, and `p_value`.
        """
        [(name, values)] = contrast.items()
        column, rng, estimates = (
            sample.covariates[covariate_name(sample.covariates, name)],
            checks.generator(seed),
            [],
        )
        for value in listed_values(values):
            inside = column == (str(value) if column.dtype.kind in "OU" else as_number(value))
            if not inside.any():
                raise NotComputable(f"nobody in the sample has {name} = {value}")
            estimates.append(
                self.of.estimate(
                    sample.select(inside),
                    times,
                    level=levels,
                    target=target,
                    start=start,
                    since=since,
                    seed=rng,
                )
            )
        with np.errstate(all="ignore"):
            return _with_test(less(estimates[0], estimates[1], f"{name} = {value}"))
