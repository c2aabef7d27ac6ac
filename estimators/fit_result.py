"""The result of `fit`: a model with its table of parameters, its tests and its picture."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from estimators.core.bounds import open_ended, two_sided_levels
from estimators.core.estimate import Estimate
from estimators.core.intervals import normal_quantile
from estimators.parametric.exact_times import ExactTimes, one_for_each_pair
from estimators.parametric.parameter_limits import parameter_limits
from estimators.parametric.prediction.asking import PredictOptions, predict
from estimators.parametric.residuals import residual_table
from estimators.parametric.small_sample import SmallSample
from estimators.parametric.visits.visit_times import VisitTimes
from estimators.plot.fits import draw_transition
from estimators.plot.forest import draw_forest, height_for
from estimators.plot.probability import draw_probability_plot
from estimators.plot.visits import draw_shares, draw_turnbull
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.files.settings.model_file import write_model
from smpsim.model.model import Model, Transition
from smpsim.model.uncertainty import effect_of
from smpsim.numerics.arrays import Floats
from smpsim.plot.layout import finished
from smpsim.plot.style import panels
from smpsim.quantities import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 16
PLOT_KINDS = ("fit", "probability", "forest")


def _critical_value(level: float, bound: str) -> float:
    if len(levels := two_sided_levels(level, bound)) > 1:
        raise SmpsimError("a fit's table takes one level=.")
    return float(normal_quantile(levels)[0])


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted model, with its parameters' standard errors and its likelihood. `fit` makes it.

    Parameters
    ----------
    model : Model
        The fitted model. It holds the covariance, and so can predict with intervals.
    aic : float
        The AIC of the whole model. A Cox transition adds the AIC of its partial likelihood.
    notes : tuple of str
        What was assumed, left out or tried.
    tests : DataFrame
        The tests of assumptions that were made, with the columns test, of and p_value.

    Examples
    --------
    >>> from estimators import fit
    >>> from smpsim import read_paths
    >>> paths = read_paths(pd.DataFrame({"time": [2, 3, 4, 6, 9], "status": [1, 0, 0, 1, 0]}))
    >>> fit(paths, dist="exponential").predict([12]).estimate.round(4)  # 2 events in 24 units
    array([0.3679])
    """

    model: Model
    aic: float
    notes: tuple[str, ...]
    tests: pd.DataFrame = field(compare=False)
    _rows: Sequence[Mapping[str, Any]] = field(compare=False)
    _data: ExactTimes | VisitTimes = field(compare=False)
    _size: int | None = field(default=None, compare=False, kw_only=True)
    _covariance: Floats | None = field(default=None, compare=False, kw_only=True)
    _frailties: Floats | None = field(default=None, compare=False, kw_only=True)
    _small_samples: Mapping[tuple[str, str], SmallSample] | None = field(
        default=None, compare=False, kw_only=True
    )

    @property
    def parameter_count(self) -> int:
        """The number of free parameters, which the AIC charges for. A Cox baseline has none."""
        if self._size is not None:
            return self._size
        with_probs = {row["from"] for row in self._rows if row["parameter"] == "prob"}  # a stored fit
        return sum(bool(row["parameter"]) for row in self._rows) - len(with_probs)

    @property
    def log_likelihood(self) -> float:
        """The maximum of the whole model's log likelihood. A Cox transition adds its partial one."""
        return self.parameter_count - self.aic / 2

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates in `to_frame`, labelled as in "1 -> 2: age".

        It is the sandwich one if the standard errors are. `model.covariance` has the same on the scales that
        predictions use.
        """
        if self._covariance is None:
            raise SmpsimError(
                "this fit was stored by an earlier version. Use model.covariance, or fit again."
            )
        kept = [place for place, row in enumerate(self._rows) if row["parameter"]]
        names = ["{from} -> {to}: {parameter}".format_map(self._rows[place]) for place in kept]
        return pd.DataFrame(self._covariance[np.ix_(kept, kept)], names, names)

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """The residuals of each transition. They are unweighted, and given the estimated frailties if any.

        Parameters
        ----------
        kind : {"martingale", "deviance", "schoenfeld"}
            Martingale residuals show a covariate's functional form, deviance residuals show outliers, and a
            trend in Schoenfeld residuals shows that hazards are not proportional.

        Returns
        -------
        DataFrame
            The columns id, from, to, start, stop, event and residual, with a row for each period at risk of
            each transition, on that transition's clock. For "schoenfeld": id, from, to, time and a column
            for each effect, with a row for each event.
        """
        if not isinstance(self._data, ExactTimes):
            raise SmpsimError("residuals need the times of transitions, which visits do not show. Use plot.")
        return residual_table(self._data, self.model, kind, self._frailties)

    def to_frame(self, *, level: float | None = 0.95, bound: str = "both") -> pd.DataFrame:
        """The parameters as a table. An effect is a log hazard ratio, or if accelerated a log time ratio.

        The limits are Wald's, on the log scale for a positive parameter. A distribution that is fitted to at
        most 100 events has likelihood-ratio limits, which are NaN where the likelihood sets none.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence level. None leaves the limits out, which is quicker.
        bound : {"both", "lower", "upper"}
            An interval, or a one-sided limit. The other limit is then the end of the parameter's range.

        Returns
        -------
        DataFrame
            The columns from, to, dist, parameter, estimate, se, events, loglik, aic, lower and upper. The
            loglik and aic are those of the transition in a race, of its whole state with `prob`, and of the
            whole model for visits.
        """
        table = pd.DataFrame(self._rows)
        if level is not None:
            table["lower"], table["upper"] = parameter_limits(
                self._rows, self.model, self._small_samples or {}, _critical_value(level, bound), bound
            )
        return table

    def ratios(self, *, level: float = 0.95, bound: str = "both") -> pd.DataFrame:
        """The effects as hazard ratios or time ratios, with Wald's intervals and tests.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        bound : {"both", "lower", "upper"}
            An interval, or a one-sided limit. The tests are always two-sided.

        Returns
        -------
        DataFrame
            The columns from, to, effect, kind (hazard or time), ratio, lower, upper and p_value.
        """
        z, covariance = _critical_value(level, bound), self.model.covariance
        rows = []
        for transition in one_for_each_pair(self.model):
            kind = "time" if transition.accelerated else "hazard"
            for term, effect in transition.effects.items():
                se = np.sqrt(covariance.variance(effect_of(transition, term)) if covariance else np.nan)
                with np.errstate(all="ignore"):
                    limits = open_ended(np.exp(effect - z * se), np.exp(effect + z * se), bound, 0, np.inf)
                    ratios = [np.exp(effect), *map(float, limits)]
                    p_value = 2 * special.ndtr(-abs(effect) / se)
                rows.append((transition.source, transition.dest, term, kind, *ratios, p_value))
        return pd.DataFrame(
            rows, columns=["from", "to", "effect", "kind", "ratio", "lower", "upper", "p_value"]
        )

    def compare_clocks(self) -> pd.DataFrame:
        """Fit each transition to which the clock matters on both clocks. For cox, a spline stands in.

        Returns
        -------
        DataFrame
            The columns transition, dist, reset and forward (the AICs) and favoured, which is "neither" if
            they differ by less than 2.
        """
        return pd.DataFrame(
            self._data.clock_rows(self.model) if isinstance(self._data, ExactTimes) else [],
            columns=["transition", "dist", "reset", "forward", "favoured"],
        )

    def predict(self, times: Quantity | ArrayLike, **options: Unpack[PredictOptions]) -> Estimate:
        """Work out a quantity from the fitted model, with its interval.

        Parameters
        ----------
        times : Quantity or array_like
            What is asked. A list of times is short for `Survival`.
        **options
            As for `estimators.predict`.

        Returns
        -------
        Estimate
        """
        return predict(self.model, times, **options)

    def plot(
        self,
        *,
        kind: str = "fit",
        level: float = 0.95,
        bound: str = "both",
        ax: Axes | Sequence[Axes] | None = None,
        unit: str | None = None,
    ) -> Figure:
        """Draw the fit beside its data, a probability plot, or a forest plot of the effects.

        Parameters
        ----------
        kind : {"fit", "probability", "forest"}
            "fit" draws each of the first 16 transitions over its nonparametric curve, beside the effects. For
            visits, that is the observed share in each state or, with one transition, Turnbull's estimate.
            "probability" draws failures, suspensions, the fitted line and its bounds, on lognormal or
            loglogistic axes for those distributions and otherwise on Weibull axes. "forest" draws `ratios`.
        level : float, default 0.95
            The confidence level of the bands and intervals.
        bound : {"both", "lower", "upper"}
            One-sided limits: on life in a probability plot, and on the ratios in a forest plot. The band of
            a nonparametric curve is always two-sided.
        ax : Axes or list of Axes, optional
            A single Axes to divide, or an Axes for each panel; by default a new figure.
        unit : str, optional
            The unit of time, for the labels; by default the one in which the data were read.

        Returns
        -------
        Figure
        """
        if kind not in PLOT_KINDS:
            raise unknown("kind of plot", kind, PLOT_KINDS)
        ratios, data = self.ratios(level=level, bound=bound), self._data
        if kind == "probability":
            return finished(*self._probability_plots(ax, level, bound, unit))
        has_forest, height = not ratios.empty, height_for(ratios)
        if kind == "forest":
            if not has_forest:
                raise SmpsimError("a forest plot shows effects, and this fit has none. Fit with effects=.")
            places = panels(ax, 1, size=(4.4, height))
        elif isinstance(data, VisitTimes):
            places = panels(ax, 1, beside=has_forest, size=(5, max(height, 4)))
            if len(one_for_each_pair(self.model)) == 1:
                draw_turnbull(places[0], data, self.model, unit, level)
            else:
                draw_shares(places[0], data, self.model, unit)
        else:
            transitions = self._drawn_transitions()
            places = panels(ax, len(transitions), beside=has_forest, size=(4.4, max(height, 4)))
            for place, transition in zip(places, transitions, strict=False):
                draw_transition(place, data, self.model, transition, unit, self._frailties, level)
        if has_forest:
            covariates = (data.visits if isinstance(data, VisitTimes) else data.paths).covariates
            draw_forest(places[-1], ratios, covariates, level, bound)
        return finished(*places)

    def _drawn_transitions(self) -> Sequence[Transition]:
        transitions = one_for_each_pair(self.model)
        if len(transitions) > _MOST_PANELS:
            warn(f"the picture has the first {_MOST_PANELS} of {len(transitions)} transitions.")
        return transitions[:_MOST_PANELS]

    def _probability_plots(
        self, ax: Axes | Sequence[Axes] | None, level: float, bound: str, unit: str | None
    ) -> list[Axes]:
        if isinstance(self._data, VisitTimes):
            raise SmpsimError(
                "a probability plot needs the times of failures, which visits and intervals do not show. The "
                "usual picture draws the fit over their nonparametric estimate."
            )
        transitions = self._drawn_transitions()
        places = panels(ax, len(transitions), size=(5.6 if len(transitions) == 1 else 4.6, 4.6))
        for place, transition in zip(places, transitions, strict=True):
            sample = (self._small_samples or {}).get((transition.source, transition.dest))
            draw_probability_plot(
                place, self._data, transition, self.covariance, sample, level=level, bound=bound, unit=unit
            )
        return places

    def write(self, file: str | os.PathLike[str]) -> None:
        """Save the model, with its covariance, as a TOML file.

        Parameters
        ----------
        file : path
            The file to write.
        """
        write_model(self.model, file)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False))

    def _repr_html_(self) -> str:
        return "".join(
            table.to_html(index=False) for table in (self.to_frame(), self.ratios()) if not table.empty
        )
