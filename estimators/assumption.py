"""A test of the semi-Markov assumption."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.base import Question
from estimators.kaplan_meier import PassageCurve
from estimators.result import NotComputable
from estimators.semi_markov import KernelCurve
from smpsim import checks, ties
from smpsim.arrays import Floats, ratio
from smpsim.paths import Paths
from smpsim.states import State, Target

_ENOUGH = 10  # individuals on each side of a time, for its z to be near normal
_MOST_TIMES = 20


class Disagreement(NamedTuple):
    """The largest standardised difference `z`, its time `t`, and a p-value that allows for all the times
    tried. They are NaN if no time had enough data, or if the two methods cannot differ."""

    p_value: float
    t: float
    z: float


def check_semi_markov(
    paths: Paths, times: ArrayLike, *, target: Target = None, start: State | None = None
) -> Disagreement:
    """Test whether `semi-markov` and `kaplan-meier` differ at `times` by more than chance.

    Only the first assumes that sojourns are independent given their state, so a small p-value speaks
    against that assumption.
    """
    at, untested = np.unique(checks.times(times)), Disagreement(np.nan, np.nan, np.nan)
    try:
        question = Question.of(paths, target, start)
        passages, curves = question.passages(), (KernelCurve(question), PassageCurve(question))
    except NotComputable:
        return untested
    arrived = np.sort(passages.followed[passages.arrived]).searchsorted(ties.just_after(at), "right")
    remaining = len(passages.ids) - np.sort(passages.time).searchsorted(ties.just_after(at), "right")
    at = at[np.minimum(arrived, remaining) >= _ENOUGH]
    at = at[:: len(at) // _MOST_TIMES + 1]
    if not at.size:
        return untested
    kernel, passage = (curve.band(at, np.array([0.95])).shown() for curve in curves)
    influence = curves[0].influence(at) - curves[1].influence(at)
    squares = influence**2
    se = np.sqrt(squares.sum(axis=1))
    # A difference that a few individuals carry is far from normal.
    carriers = ratio(se**4, (squares**2).sum(axis=1))
    usable = (se > 1e-3 * passage.se) & (carriers >= _ENOUGH / 2)
    if not usable.any():
        return untested
    student = (kernel.estimate - passage.estimate)[usable] / se[usable]
    # Those few also give the standard error, so it has Satterthwaite's degrees of freedom.
    z = -np.sign(student) * special.ndtri(special.stdtr(2 * carriers[usable], -np.abs(student)))
    scaled, worst = influence[usable] / se[usable, None], np.abs(z).argmax()
    return Disagreement(
        _chance_of_maximum(abs(z[worst]), scaled @ scaled.T), float(at[usable][worst]), float(z[worst])
    )


def _chance_of_maximum(size: float, correlation: Floats) -> float:
    """P(max |Z| >= size) for correlated normals: exact in the length of Z, averaged over fixed directions."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    directions = np.random.default_rng(0).standard_normal((4000, len(root)))
    reach = np.abs(directions @ root).max(axis=1) / np.linalg.norm(directions, axis=1)
    return float(special.chdtrc(len(root), (size / reach) ** 2).mean())
