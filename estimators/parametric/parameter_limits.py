"""Confidence limits for the parameters in a fit's table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.core.bounds import open_ended
from estimators.core.intervals import on_logit_scale
from estimators.parametric.small_sample import SmallSample
from estimators.parametric.submodel import FRAILTY_ROW
from smpsim.distributions.parameters import is_signed, parameters_of
from smpsim.model.model import Model
from smpsim.numerics.arrays import Floats

_REAL, _POSITIVE, _PROBABILITY = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)


def _ranges(model: Model) -> dict[tuple[str, str, str], tuple[float, float]]:
    """The range of each parameter that is not an effect, by its transition and its name in the table."""
    ranges: dict[tuple[str, str, str], tuple[float, float]] = {}
    for transition in model.transitions:
        ends, sojourn = (transition.source, transition.dest), transition.sojourn
        own = {name: _REAL if is_signed(sojourn, name) else _POSITIVE for name in parameters_of(sojourn)}
        if transition.prob is not None:
            own["prob"] = _PROBABILITY
        stratum = f" in {transition.stratum}" if transition.stratum else ""
        ranges |= {(*ends, name + stratum): span for name, span in own.items()}
        ranges[*ends, FRAILTY_ROW] = _POSITIVE
    return ranges


def _wald(estimate: float, se: float, span: tuple[float, float], z: float) -> Floats:
    """estimate ± z se, on the log scale for a positive parameter and the logit scale for a probability."""
    if span == _REAL or not se > 0:
        return np.asarray(estimate + np.array([-z, z]) * se)
    if span == _POSITIVE:
        return np.asarray(estimate * np.exp(np.array([-z, z]) * se / estimate))
    return np.ravel(on_logit_scale(np.array([estimate]), np.array([se]), np.array([z])))


def _likelihood_ratio(sample: SmallSample, name: str, span: tuple[float, float], z: float) -> Floats:
    def value(coordinates: Floats) -> float:
        parameter = parameters_of(sample.sojourn(coordinates))[name]
        return parameter if span == _REAL else float(np.log(parameter))

    limits = np.ravel(sample.profile().limits(value, np.array([z])))
    return limits if span == _REAL else np.exp(limits)


def parameter_limits(
    rows: Sequence[Mapping[str, Any]],
    model: Model,
    small_samples: Mapping[tuple[str, str], SmallSample],
    z: float,
    bound: str,
) -> tuple[Floats, Floats]:
    """Each row's limits at the normal quantile z: Wald's, but by likelihood ratio for the distribution of a
    transition with few events.
    """
    ranges, limits, spans = _ranges(model), [], []
    for row in rows:
        ends, name = (row["from"], row["to"]), row["parameter"]
        span = ranges.get((*ends, name), _REAL)
        sample = small_samples.get(ends)
        with np.errstate(over="ignore"):
            if sample is not None and name in parameters_of(sample.sojourn(sample.maximum.z)):
                limits.append(_likelihood_ratio(sample, name, span, z))
            else:
                limits.append(_wald(row["estimate"], row["se"], span, z))
        spans.append(span)
    (lower, upper), (least, most) = np.array(limits).T, np.array(spans).T
    return open_ended(lower, upper, bound, least, most)
