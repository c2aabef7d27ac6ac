"""The fewest moves of a fitted model that account for all the variance of a prediction."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from smpsim.distributions.cox import CoxBaseline
from smpsim.model.covariance import CovarianceBlock
from smpsim.model.covariates import Profiles
from smpsim.model.model import Model, strata_of, terms_of
from smpsim.model.transition import label
from smpsim.model.uncertainty import ParameterSpace, effect_of
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints

STEP = 0.05  # in standard errors: far above the exact solver's error, and near enough for a slope
_CELLS = 16
_RUNS = 10  # of a Cox baseline's steps, at the least, before each time


def absent_strata(model: Model, rows: Floats) -> set[str]:
    """The strata that none of the rows of terms is in."""
    is_present = dict(zip(terms_of(model), np.asarray(rows.any(axis=0)), strict=True))
    return {stratum for stratum in strata_of(model) if not is_present[stratum]}


def moved_models(
    space: ParameterSpace, rows: Floats, times: Floats | None
) -> list[tuple[Model, Model | None]]:
    """For each direction the model a `STEP` up and down, for those with the terms in `rows`.

    Where one small step shows the slope well enough, the second is None.
    """
    moved: list[tuple[Model, Model | None]] = []
    for block in space.covariance.blocks:
        for axis in _axes(space, block, rows).T:
            up, down = (
                dict(zip(space.parameters(block), (sign * STEP * axis).tolist(), strict=True))
                for sign in (1, -1)
            )
            moved.append((space.moved(up), space.moved(down)))
    absent = absent_strata(space.model, rows)
    for transition in space.centred:
        if (
            transition.stratum not in absent
            and isinstance(transition.sojourn, CoxBaseline)
            and (error := space.covariance.baselines.get(label(transition)))
        ):
            moved += [
                (space.moved({}, {label(transition): factor}), None)
                for factor in _runs(transition.sojourn, error.variance, times)
            ]
    return moved


def _axes(space: ParameterSpace, block: CovarianceBlock, rows: Floats) -> Floats:
    """Effects matter only through x'β, so for few x most directions change nothing."""
    absent, each = absent_strata(space.model, rows), zip(space.parameters(block), block.root, strict=True)
    slopes = {parameter: slope for parameter, slope in each if parameter.stratum not in absent}
    terms, matter = terms_of(space.model), []
    for transition in space.centred:
        own = [term for term in transition.effects if effect_of(transition, term) in slopes]
        if own and not isinstance(transition.sojourn, CoxBaseline):  # whose steps move with each effect
            x = rows[:, [terms.index(term) for term in own]] - [
                transition.centre.get(term, 0) for term in own
            ]
            matter += list(x @ [slopes.pop(effect_of(transition, term)) for term in own])
    if not matter or not block.root.size:
        return block.root
    table = np.array([*matter, *slopes.values()])
    _, sizes, turn = np.linalg.svd(
        table / np.maximum(np.linalg.norm(table, axis=1, keepdims=True), 1e-300), full_matrices=False
    )
    return np.asarray(block.root @ turn[sizes > 1e-9].T)


def _runs(baseline: CoxBaseline, relative: Floats, times: Floats | None) -> Iterator[Floats]:
    """Neighbouring steps move together, each in proportion to its variance v.

    The squared slope is then (Σ g v)² / Σ v, which is Σ g² v where the answer's slope g in them is alike.
    """
    cuts = baseline.times.searchsorted(
        ties.just_after(np.array([np.inf]) if times is None else np.unique(times)), "right"
    )
    cuts, count = (
        np.union1d([0, cuts[-1]], cuts[:: 1 + len(cuts) // 200]),
        (3 if times is None else 1) * _RUNS,
    )
    # No run is long beside the steps before the next time, so an early answer is as good as a late
    # transition.
    edges = [np.linspace(low, high, 1 - count * (low - high) // high) for low, high in pairwise(cuts)]
    for low, high in pairwise(np.unique(np.concatenate([[0], *edges]).astype(int)).tolist()):
        steps, factor = baseline.steps[low:high], np.ones(len(relative))
        factor[low:high] += (
            STEP * relative[low:high] * steps / np.sqrt(np.maximum(relative[low:high] @ steps**2, 1e-300))
        )
        yield factor


def representatives(model: Model, who: Profiles) -> Profiles:
    """The means of a few cells in which x'β is alike.

    An average's slopes over them are close to the whole's.
    """
    if len(who.rows) <= _CELLS:
        return who
    terms, each_pair = terms_of(model), {(t.source, t.dest): t.effects for t in model.transitions}
    scores = who.rows @ np.array([[effects.get(term, 0) for effects in each_pair.values()] for term in terms])
    # No cell mixes strata.
    stratum = who.rows[:, np.isin(terms, strata_of(model))] @ np.arange(len(strata_of(model)))
    cells = [np.flatnonzero(stratum == value) for value in np.unique(stratum)]
    most = min(_CELLS + 2 * (len(cells) - 1), len(who.rows))

    def scatter(cell: Ints) -> tuple[Floats, Floats]:
        apart = scores[cell] - np.average(scores[cell], axis=0, weights=who.shares[cell])
        return who.shares[cell] @ apart**2, apart

    while len(cells) < most:
        cell = cells.pop(
            int(np.argmax([scatter(other)[0].max() if len(other) > 1 else -1 for other in cells]))
        )
        squares, apart = scatter(cell)
        above = apart[:, squares.argmax()] > 0
        cells += [cell[above], cell[~above]] if 0 < above.sum() < len(cell) else np.array_split(cell, 2)
    means = [np.average(who.rows[cell], axis=0, weights=who.shares[cell]) for cell in cells]
    return Profiles(np.array(means), np.array([who.shares[cell].sum() for cell in cells]))
