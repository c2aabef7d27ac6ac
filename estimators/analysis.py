"""One call from paths to estimates: the groups, the default methods, and the tests of their assumptions."""

from __future__ import annotations

import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.catalog import BY_NAME
from estimators.comparisons.groups import compare_groups
from estimators.core.bounds import two_sided_levels, with_bound
from estimators.core.clusters import is_complex
from estimators.core.differences import differences
from estimators.core.estimate import Estimate
from estimators.core.estimator import Estimator, check_method, seen_edges
from estimators.core.follow_up import round_times
from estimators.core.inputs import as_data, cluster_codes, features_of, warn_left_out, with_values
from estimators.nonparametric.aalen_johansen import AalenJohansen
from estimators.nonparametric.kaplan_meier import KaplanMeier
from estimators.nonparametric.turnbull import Turnbull
from estimators.parametric.method import Parametric
from estimators.parametric.options import ONLY_FOR_VISITS, column_names
from estimators.plot.groups import plot_groups
from estimators.semi_markov.caveats import check_assumptions
from estimators.semi_markov.method import SemiMarkov
from smpsim.errors import NotComputable, SmpsimError, listing, unknown, warn
from smpsim.exact.landmark import warn_if_start_is_meant_as_landmark
from smpsim.model.states import State, Target, target_mask
from smpsim.numerics.arrays import Seed
from smpsim.paths.groups import covariate_name
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import head_count
from smpsim.paths.visits import Visits
from smpsim.quantities import Hazard, Quantity
from smpsim.quantities.named import quantity_named
from smpsim.quantities.solver import LACKS
from smpsim.quantities.survival import as_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MANY_GROUPS = 100


@dataclass(frozen=True, repr=False)
class Analysis:
    """The estimates of one quantity, by group and by method. `analyse` returns it.

    Parameters
    ----------
    quantity : Quantity
        What was estimated.
    by : tuple of str
        The columns that make the groups.
    estimates : mapping
        For each group, as a tuple of its values, an `Estimate` by each method.
    notes : tuple of str
        What was checked, and what could not be.
    tests : DataFrame or None
        With `test`, the table of `compare_groups`.

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> analyse(paths, times=[5]).to_frame()[["method", "estimate"]].round(6)
             method  estimate
    0   semi-markov       0.8
    1  kaplan-meier       0.8
    """

    quantity: Quantity
    by: tuple[str, ...]
    estimates: Mapping[tuple[Hashable, ...], Sequence[Estimate]]
    notes: tuple[str, ...]
    _draw: Callable[..., Figure] | None = None
    tests: pd.DataFrame | None = field(default=None, compare=False, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """Every estimate, in one table.

        Returns
        -------
        DataFrame
            The columns of `by`, and then those of `Estimate.to_frame`.
        """
        tables = []
        for group, estimates in self.estimates.items():
            for table in (estimate.to_frame() for estimate in estimates):
                for name, value in zip(self.by[::-1], group[::-1], strict=True):
                    table.insert(
                        0,
                        f"by_{name}" if name in (*table, "state", "t") else name,
                        cast("str | float", value),
                    )
                tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def plot(
        self,
        *,
        complement: bool = False,
        at_risk: bool = True,
        unit: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the estimates with their bands: whole curves, if the quantity has times.

        Kaplan-Meier curves mark the censored times, a mean number of entries lies over the observed number,
        and the title gives the result of a test.

        Parameters
        ----------
        complement, unit, ax : optional
            As for `plot_estimates`. With `ax`, everything is drawn in that one panel.
        at_risk : bool, default True
            Whether to put the numbers at risk under the curves.

        Returns
        -------
        Figure
        """
        if self._draw is None:
            raise SmpsimError("only the result of analyse can draw itself. Use plot_estimates.")
        return self._draw(complement=complement, at_risk=at_risk, unit=unit, ax=ax)

    def _tables(self) -> list[pd.DataFrame]:
        return [self.to_frame()] if self.tests is None else [self.to_frame(), self.tests]

    def __repr__(self) -> str:
        return "\n".join([*(table.to_string(index=False) for table in self._tables()), *self.notes])

    def _repr_html_(self) -> str:
        return "".join(table.to_html(index=False) for table in self._tables()) + "".join(
            f"<p>{html.escape(note)}</p>" for note in self.notes
        )


def analyse(
    paths: object,
    quantity: Quantity | str | ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
    method: str | Estimator | Sequence[str | Estimator] | None = None,
    level: ArrayLike = 0.95,
    target: Target = None,
    start: State | None = None,
    since: float | None = None,
    landmark: State | None = None,
    by: str | Sequence[str] | None = None,
    difference: object = None,
    seed: Seed = None,
    parametric: Mapping[str, object] | None = None,
    elapsed: float | None = None,
    test: bool = False,
    strata: str | Sequence[str] | None = None,
    bound: str = "both",
    **options: object,
) -> Analysis:
    """Estimate a quantity as `smpsim estimate` does, and warn where the default method's assumption fails.

    Parameters
    ----------
    paths : Paths, Visits, DataFrame or path
        The data. A table or a file is read by `read_paths`.
    quantity : Quantity, str or list of times, optional
        By default survival. Data with no absorbing state and no `target` get occupancy or, if they have one
        state, entries.
    times : array_like, optional
        For a quantity given by its name. By default, round times across the follow-up.
    method : str, Estimator or list of these, optional
        By default semi-markov, beside kaplan-meier or aalen-johansen. "all" gives each one that applies.
    level, bound, target, start, since, seed : optional
        As for `Estimator.estimate`.
    landmark : str, optional
        Answer for those who are in this state at `since`: by aalen-johansen, semi-markov or parametric.
    by : str or list of str, optional
        Estimate for each value of a covariate, or each combination of several. Individuals with a missing
        value are left out, with a warning.
    difference : optional
        A value of `by`. Give each other group less that one, with Newcombe's interval.
    parametric : mapping, optional
        The options of the method parametric, such as ``{"dist": "gamma"}``.
    elapsed : float, optional
        With `landmark`: how long the individual has been in that state. The default method is then
        semi-markov.
    test : bool, default False
        Also test whether the groups differ, with `compare_groups`. The result has the table as `tests`.
    strata : str or list of str, optional
        With `test`: compare the groups only within each value of these columns.
    **options
        For a quantity given by its name: `state`, `reward`, `discount` or `probs`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import pandas as pd
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> analyse(paths, "time-in-state", times=[5], state="alive").to_frame()["estimate"].round(6).tolist()
    [4.4, 4.4]
    """
    paths, levels = as_data(paths), two_sided_levels(level, bound)
    if strata and not test:
        raise SmpsimError(
            "strata= is for a stratified test. Give test=True, or by= to estimate for each value."
        )
    asked: dict[str, Any] = {"target": target, "start": start, "since": since}
    if quantity is None or isinstance(quantity, str):
        quantity = quantity_named(
            quantity
            or _usual_quantity(paths, target, landmark if elapsed is None and _is_by_steps(method) else None),
            times,
            partial(round_times, paths, **asked),
            **options,
        )
    elif times is not None or options:
        raise SmpsimError(
            "a Quantity has its own times and options. Give them to it, or give the quantity's name."
        )
    quantity = as_quantity(quantity).for_states(paths.states, seen_edges(paths))
    _check_target(paths, quantity, target, start)
    names: list[Any] = (
        [method]
        if isinstance(method, str) or hasattr(method, "estimate")
        else list(method or _usual_methods(paths, quantity, start, since, landmark, elapsed))
    )
    if isinstance(paths, Paths) and (parametric or {}).get("allow"):
        raise SmpsimError(ONLY_FOR_VISITS)
    _check_landmark(quantity, landmark, elapsed, test=test)
    if landmark is None:
        warn_if_start_is_meant_as_landmark(start, since)
    methods = _methods(names, landmark, elapsed, parametric or {})
    if isinstance(paths, Paths) and "turnbull" not in names:  # on exact times it repeats kaplan-meier
        methods = [estimator for estimator in methods if not isinstance(estimator, Turnbull)] or methods
    methods = _for_sampling(paths, methods, any_that_apply="all" in names)
    columns = tuple(
        dict.fromkeys(
            covariate_name(paths.covariates, column) for column in ([by] if isinstance(by, str) else by or ())
        )
    )
    paths, left_out = with_values(paths, [*columns, *column_names(strata, paths.covariates)])
    warn_left_out(left_out)
    state = getattr(quantity, "state", None)
    tests = (
        compare_groups(paths, columns, quantity=quantity.name, state=state, strata=strata, **asked)
        if test
        else None
    )
    if tests is not None:
        tests.attrs["stratified"] = bool(strata)
    groups = _groups(paths, columns)
    if difference is not None:
        _check_independent(paths, groups)

    def estimate(wanted: Sequence[tuple[Estimator, Quantity]]) -> dict[tuple[Hashable, ...], list[Estimate]]:
        return {
            key: [
                estimator.estimate(group, own, level=levels, seed=seed, **asked) for estimator, own in wanted
            ]
            for key, group in groups.items()
        }

    def shown(
        answers: dict[tuple[Hashable, ...], list[Estimate]],
    ) -> dict[tuple[Hashable, ...], list[Estimate]]:
        if "all" in names:
            answers = {
                key: [result for result in own if not result.note[0].startswith(LACKS)]
                for key, own in answers.items()
            }
        if difference is not None:
            answers = differences(answers, columns, difference)
        return {key: [with_bound(result, bound) for result in own] for key, own in answers.items()}

    estimates = estimate([(estimator, quantity) for estimator in methods])
    table, notes = shown(estimates), []
    resets = all(getattr(estimator, "clock", "reset") == "reset" for estimator in methods)
    for key, group in groups.items():
        where = " where " + " and ".join(
            f"{name} is {value}" for name, value in zip(columns, key, strict=True)
        )
        if landmark is None:
            notes += check_assumptions(
                group, quantity, estimates[key], asked, where if columns else "", resets=resets
            )

    def curves(smooth: Quantity, in_steps: Quantity) -> dict[tuple[Hashable, ...], list[Estimate]]:
        wanted = [
            (estimator, in_steps if isinstance(estimator, KaplanMeier | AalenJohansen) else smooth)
            for estimator in methods
        ]
        # Of lifetimes, the two default methods give one curve.
        is_repeated = not method and isinstance(paths, Paths) and len(paths.dest) == len(paths)
        return shown(estimate(wanted[-1:] if is_repeated else wanted))

    draw = partial(plot_groups, curves, quantity, columns, groups, asked, tests)
    if len(notes) > 5:
        notes[5:] = [f"and {len(notes) - 5} more such notes"]
    return Analysis(quantity, columns, table, (*left_out, *notes), draw, tests=tests)


def _usual_quantity(paths: Paths | Visits, target: Target, landmark: State | None) -> str:
    """The name of the default quantity: survival, unless the data have no target to reach."""
    if target is None and (landmark is not None or not paths.absorbing) and seen_edges(paths).any():
        return "occupancy" if len(paths.states) > 1 else "entries"
    return "survival"


def _usual_methods(
    paths: Paths | Visits,
    quantity: Quantity,
    start: State | None,
    since: float | None,
    landmark: State | None,
    elapsed: float | None,
) -> list[str]:
    """The names of the default methods for these data and this question."""
    if isinstance(paths, Visits):
        return ["parametric"]
    if isinstance(quantity, Hazard):
        return ["kaplan-meier" if landmark is None else "parametric"]
    if elapsed is not None:
        return ["semi-markov"]
    if (paths.from_system or is_complex(paths)) and landmark is None and quantity.rows().keys() & {"t", "p"}:
        return ["kaplan-meier" if quantity.needs_target else "aalen-johansen"]
    if landmark is not None or (since is not None and not quantity.needs_target):
        return ["aalen-johansen"]  # nobody has just entered a state then, so no kernel can answer
    if "in_service" in features_of(paths):
        if start is not None or not quantity.rows().keys() & {"t", "p"} or head_count(paths) == 1:
            return ["semi-markov"]
        return ["kaplan-meier" if quantity.needs_target else "aalen-johansen"]
    if quantity.needs_target:
        return ["semi-markov", "kaplan-meier"] if quantity.rows() else ["semi-markov"]
    return (
        ["semi-markov", "aalen-johansen"]
        if "t" in quantity.rows() and head_count(paths) > 1
        else ["semi-markov"]
    )


def _is_by_steps(method: object) -> bool:
    """Whether the methods asked for are the default with a landmark, aalen-johansen, or include it."""
    names = method if isinstance(method, list | tuple) else [method]
    return not method or any(name in ("aalen-johansen", "all") for name in names)


def _check_landmark(quantity: Quantity, landmark: State | None, elapsed: float | None, *, test: bool) -> None:
    if landmark is None:
        if elapsed is not None:
            raise SmpsimError(
                "elapsed= is the time already spent in a landmark's state. Give landmark= and since= too."
            )
    elif test:
        raise SmpsimError(
            "test= takes no landmark=. With since= alone, it compares those who last until then."
        )
    elif "t" not in quantity.rows() and not quantity.needs_target:
        raise SmpsimError("a long-run quantity takes no landmark=. Give start= to begin in another state.")


def _methods(
    names: list[Any], landmark: State | None, elapsed: float | None, parametric: Mapping[str, Any]
) -> list[Estimator]:
    """The estimators for the methods asked for, without repeats. "all" stands for every built-in one."""
    special: dict[str, Estimator] = {
        "semi-markov": SemiMarkov(landmark=landmark, elapsed=elapsed),
        "parametric": Parametric(**{"landmark": landmark, "elapsed": elapsed, **parametric}),
    }
    if elapsed is None:
        special["aalen-johansen"] = AalenJohansen(landmark=landmark)
    every = list(BY_NAME) if landmark is None else ["aalen-johansen"] if elapsed is None else list(special)
    methods: dict[str | int, Estimator] = {}
    for name in (expanded for given in names for expanded in (every if given == "all" else [given])):
        if isinstance(name, str) and name not in BY_NAME:
            raise unknown("method", name, [*BY_NAME, "all"])
        if landmark is not None and not (isinstance(name, str) and name in special):
            raise SmpsimError(
                "only aalen-johansen, semi-markov and parametric take a landmark, when given by their names."
                if elapsed is None
                else "only semi-markov and parametric take elapsed=, when given by their names."
            )
        methods[name if isinstance(name, str) else id(name)] = (
            special.get(name) or BY_NAME[name]() if isinstance(name, str) else name
        )
    given = [f"{key}=" for key, value in parametric.items() if value is not None]
    if given and "parametric" not in methods:
        raise SmpsimError(
            f'only the method parametric uses {listing(given)}. Give method="parametric", or leave that out.'
        )
    return list(methods.values())


def _for_sampling(data: Paths | Visits, methods: list[Estimator], *, any_that_apply: bool) -> list[Estimator]:
    """The methods to use on data with clusters or weights.

    A method that would ignore those is refused or, if it was not asked for by name, left out.
    """
    features = [feature for feature in features_of(data) if feature in ("clusters", "weights")]
    if not features:
        return methods
    able = [method for method in methods if set(features) <= set(getattr(method, "honours", ()))]
    if able and any_that_apply:
        return able
    for method in methods:
        try:
            check_method(method, features)
        except NotComputable as why:
            raise SmpsimError(f"{why}.") from None
    return methods


def _check_independent(data: Paths | Visits, groups: Mapping[tuple[Hashable, ...], Paths | Visits]) -> None:
    """Refuse a difference between groups that share a cluster."""
    if data.clusters is None:
        return
    if sum(len(np.unique(cluster_codes(group))) for group in groups.values()) > cluster_codes(data).max() + 1:
        raise SmpsimError(
            "difference= needs independent groups, but some clusters have members in several. Leave it out."
        )


def _check_target(paths: Paths | Visits, quantity: Quantity, target: Target, start: State | None) -> None:
    """Refuse a target that the quantity cannot use, and warn if everyone starts in the target."""
    if target is None:
        return
    if not quantity.needs_target:
        raise SmpsimError(f"{quantity.name} has no target. Name its states with state=.")
    if isinstance(paths, Paths) and start is None:
        inside = target_mask(paths.states, paths.absorbing, target)[paths.initial]
        if inside.all():
            warn(
                "every individual starts in the target, so D is 0. For the time to come back to it, "
                'give quantity="incidence" with state=; or give another target= or a start=.'
            )


def _groups(paths: Paths | Visits, columns: Sequence[str]) -> dict[tuple[Hashable, ...], Paths | Visits]:
    """The data split by each combination of the columns' values."""
    if (
        columns
        and (count := len(pd.DataFrame({name: paths.covariates[name] for name in columns}).drop_duplicates()))
        >= _MANY_GROUPS
    ):
        warn(
            f"{' by '.join(columns)} makes {count:,} groups, of about {len(paths) / count:.1f} paths each, "
            "which is slow and says little. Put its values into a few classes, or fit its effect."
        )
    groups: dict[tuple[Hashable, ...], Paths | Visits] = {(): paths}
    for name in columns:
        groups = {
            (*key, value): part for key, group in groups.items() for value, part in group.by(name).items()
        }
    return groups
