"""The likelihood-ratio test between two fits, and the checks that one is a special case of the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from estimators.core.clusters import is_complex
from estimators.fit_result import Fit
from estimators.parametric.design import Design
from estimators.parametric.exact_times import ExactTimes, one_for_each_pair
from estimators.parametric.options import Choice, CommonEffect
from smpsim.distributions.parameters import family_name
from smpsim.distributions.spline import Spline
from smpsim.errors import SmpsimError
from smpsim.model.model import Transition
from smpsim.model.transition import label
from smpsim.numerics.arrays import Floats, Ints

# The families that each holds as a special case, apart from the exponential.
_HOLDS = {
    "gengamma": ("weibull", "gamma", "lognormal"),
    "spline": ("weibull",),
    "weibull": (),
    "gamma": (),
    "gompertz": (),
}


class _Fitted(NamedTuple):
    """One transition of a fit, with its data. `observed` has a row for each of the design's `rows`."""

    transition: Transition
    choice: Choice
    design: Design
    rows: Ints
    observed: Floats  # the row's individual, its beginning, its end, and how it ended
    weight: Floats
    common: dict[str, CommonEffect]

    def matrix(self, terms: list[str]) -> Floats:
        effects = self.design.effects(self.choice.effects)
        columns = [effect.at(self.rows) for term in terms for effect in effects[term]]
        return np.array(columns).reshape(len(columns), len(self.rows)).T

    @property
    def strata(self) -> Ints:
        return self.design.strata[0][self.rows] if self.design.strata_columns else 0 * self.rows


def likelihood_ratio_test(first: Fit, second: Fit) -> pd.DataFrame:
    """Test a fit against a larger one of which it is a special case.

    The statistic is twice the gain in log likelihood. Fits to different rows, fits that are not nested, and
    fits with a sandwich variance are refused. If the larger adds a frailty, the p-value allows for its
    variance being on the boundary.

    Parameters
    ----------
    first, second : Fit
        The two fits, in either order.

    Returns
    -------
    DataFrame
        One row, with the columns test, statistic, df and p_value.

    Examples
    --------
    >>> from estimators import fit
    >>> table = pd.DataFrame({"time": [1, 1, 4, 4, 1], "status": [1, 1, 1, 1, 0], "hot": [1, 1, 0, 0, 0]})
    >>> fits = [fit(table, dist="exponential", effects=effects) for effects in (None, "hot")]
    >>> likelihood_ratio_test(*fits).round(3)  # 4 ln(2 / 2) + 4 ln(2 / 9) - 8 ln(4 / 11)
                   test  statistic  df  p_value
    0  likelihood ratio      2.076   1     0.15
    """
    if not isinstance(first, Fit) or not isinstance(second, Fit):
        raise SmpsimError("a likelihood-ratio test compares two results of fit.")
    small, large = sorted((first, second), key=lambda fit: fit.parameter_count)
    for fit in (small, large):
        data = fit._data
        is_dependent = (
            data.clusters is not None and is_complex(data.paths)
            if isinstance(data, ExactTimes)
            else data.is_complex
        )
        if is_dependent or data.options.robust:
            raise SmpsimError(
                "with clusters, weights or robust=True, a ratio of likelihoods need not be chi-squared. "
                "Use the Wald tests of Fit.ratios, or Fit.covariance for several effects at once."
            )
    df, statistic = (
        large.parameter_count - small.parameter_count,
        2 * (large.log_likelihood - small.log_likelihood),
    )
    why = "they have the same number of parameters" if not df else next(_obstacles(small, large), None)
    if why is None and statistic < -0.1:
        why = "the one with more parameters has the lower likelihood"
    if why is not None:
        raise SmpsimError(f"neither fit is a special case of the other, since {why}.")
    statistic = max(statistic, 0.0)
    p_value = float(special.chdtrc(df, statistic))
    if _frailty(large) is not None and _frailty(small) is None:
        p_value = (p_value + float(special.chdtrc(df - 1, statistic) if df > 1 else statistic < 1e-9)) / 2
    return pd.DataFrame({"test": ["likelihood ratio"], "statistic": statistic, "df": df, "p_value": p_value})


def _frailty(fit: Fit) -> Ints | None:
    """Each path's group, if the fit has a frailty."""
    groups = fit._data.groups if isinstance(fit._data, ExactTimes) else None
    return None if groups is None else groups.group


def _transitions(fit: Fit) -> dict[str, _Fitted]:
    data, found = fit._data, {}
    for transition in one_for_each_pair(fit.model):
        states = data.paths.states if isinstance(data, ExactTimes) else data.states
        pair = states.index(transition.source), states.index(transition.dest)
        if isinstance(data, ExactTimes):
            table = data.regression(*pair).table
            assert table.covariate_row is not None
            rows, weight = table.covariate_row, table.weight
            observed = [table.individual, table.entered, table.exit, table.dest == pair[1]]
        else:
            panel, rows = data.panel, data._rows
            who = panel.individual[panel.gaps]
            weight, seen = panel.weight[who], panel.possible[panel.gaps].argmax(axis=1)
            observed = [who, panel.time[panel.gaps - 1], panel.time[panel.gaps], seen]
        choice, common = data.options.of(pair), data.options.shared_with(pair)
        found[label(transition)] = _Fitted(
            transition, choice, data.design, rows, np.array(observed).T, weight, common
        )
    return found


def _totals(fitted: _Fitted) -> Floats:
    """Each individual's time at risk and events, which are the same however its rows are cut."""
    who, entry, exit_, outcome = fitted.observed.T
    return np.array([np.bincount(who.astype(int), fitted.weight * x) for x in (exit_ - entry, outcome)])


def _obstacles(small: Fit, large: Fit) -> Iterator[str]:
    """Yield each reason why `small` is not a special case of `large`."""
    inner, outer = _transitions(small), _transitions(large)
    if inner.keys() != outer.keys() or type(small._data) is not type(large._data):
        yield "they have different transitions or kinds of data"
    ours, theirs = _frailty(small), _frailty(large)
    if ours is not None and (theirs is None or not np.array_equal(ours, theirs)):
        yield "the larger lacks the frailty of the smaller"
    for name, fitted in inner.items():
        other = outer[name]
        ours_seen, theirs_seen = _totals(fitted), _totals(other)
        if ours_seen.shape != theirs_seen.shape or not np.allclose(ours_seen, theirs_seen, rtol=1e-8, atol=0):
            yield (
                f"{name} is fitted to different rows. If one fit left out those that lack a covariate, leave "
                "them out of both"
            )
        yield from (f"{name} {why}" for why in (*_of_baselines(fitted, other), *_of_effects(fitted, other)))


def _of_baselines(small: _Fitted, large: _Fitted) -> Iterator[str]:
    ours, theirs = small.transition, large.transition
    inner, outer = family_name(ours.sojourn), family_name(theirs.sojourn)
    if inner != outer and not (outer in _HOLDS and inner in ("exponential", *_HOLDS[outer])):
        yield f"is {inner} in the smaller, which is no case of {outer}"
    if isinstance(ours.sojourn, Spline) and isinstance(theirs.sojourn, Spline):
        apart = np.abs(np.subtract.outer(ours.sojourn.knots, theirs.sojourn.knots)).min(axis=1)
        if apart.max() > 1e-9:
            yield "has knots in the smaller that the larger lacks"
    if inner != "exponential" and (
        ours.clock != theirs.clock or (ours.prob is None) != (theirs.prob is None)
    ):
        yield "has another clock, or prob in only one"
    if ours.effects and ours.accelerated != theirs.accelerated and inner not in ("exponential", "weibull"):
        yield "is accelerated in only one"
    inner_strata, outer_strata = ({c.name for c in fitted.design.strata_columns} for fitted in (small, large))
    if not inner_strata <= outer_strata or (inner == "cox" and inner_strata != outer_strata):
        yield "has different strata"


def _of_effects(small: _Fitted, large: _Fitted) -> Iterator[str]:
    """The smaller's effects must be combinations of the larger's, and must keep the larger's common
    effects.
    """
    for term, common in large.common.items():
        own = small.common.get(term)
        is_kept = own is not None and (
            own.pairs is None or (common.pairs is not None and common.pairs <= own.pairs)
        )
        if term in small.choice.effects and not is_kept:
            yield f"has a common effect of {term} only in the larger"
    # A covariate that changes cuts an individual's rows, so each row is matched to the piece that holds it.
    fine, coarse = (small, large) if len(small.rows) > len(large.rows) else (large, small)
    place = np.arange(len(fine.rows))
    if len(fine.rows) != len(coarse.rows):
        place = coarse.observed[:, 0].searchsorted(fine.observed[:, 0])
    ours, theirs = (
        fitted.matrix(list(fitted.choice.effects))[slice(None) if fitted is fine else place]
        for fitted in (small, large)
    )
    strata = large.strata if large is fine else large.strata[place]
    ours, theirs = (
        x - pd.DataFrame(x).groupby(strata).transform("mean").to_numpy() if x.size else x
        for x in (ours, theirs)
    )
    theirs = theirs / np.maximum(np.linalg.norm(theirs, axis=0), 1e-300)
    rest = ours - theirs @ np.linalg.lstsq(theirs, ours, rcond=None)[0] if theirs.size and ours.size else ours
    if (np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(ours, axis=0) + 1e-9).any():
        yield "has effects in the smaller that the larger lacks"
