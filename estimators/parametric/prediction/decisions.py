"""The arithmetic of a cost-effectiveness analysis. Arrays have a column for each strategy."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from smpsim.numerics.arrays import Floats


def frontier(names: Sequence[str], cost: Floats, effect: Floats) -> tuple[Floats, list[str]]:
    """Each strategy's ICER against the one before it on the efficient frontier, and why the others are off
    it.

    A strategy is dominated if another costs no more and achieves no less. It is extendedly dominated if a mix
    of two others does, which shows as an ICER above that of the next strategy.
    """
    icers, notes, efficient = np.full(len(names), np.nan), [""] * len(names), list[int]()

    def icer(first: int, second: int) -> float:
        return float((cost[second] - cost[first]) / (effect[second] - effect[first]))

    for new in np.lexsort([-effect, cost]).tolist():
        if efficient and effect[new] <= effect[efficient[-1]]:
            is_tied = (cost[new], effect[new]) == (cost[efficient[-1]], effect[efficient[-1]])
            notes[new] = f"{'the same as' if is_tied else 'dominated by'} {names[efficient[-1]]}"
        else:
            efficient.append(new)
    undominated, efficient = efficient, []
    for new in undominated:
        while len(efficient) > 1 and icer(efficient[-2], efficient[-1]) > icer(efficient[-1], new):
            efficient.pop()
        efficient.append(new)
    for before, after in pairwise(efficient):
        icers[after] = icer(before, after)
        for between in undominated[undominated.index(before) + 1 : undominated.index(after)]:
            notes[between] = f"extendedly dominated by a mix of {names[before]} and {names[after]}"
    return icers, notes


def probability_best(benefit: Floats) -> Floats:
    """The share of the draws, in rows, in which each strategy has the greatest net benefit.

    A tie is shared.
    """
    is_best = benefit == benefit.max(axis=1, keepdims=True)
    return np.asarray((is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0))


def regrets(benefit: Floats) -> Floats:
    """In each draw, what is lost by choosing the strategy that is best on average. Their mean is the EVPI."""
    return np.asarray(benefit.max(axis=1) - benefit[:, benefit.mean(axis=0).argmax()])


def evpi_bias(benefit: Floats, deviations: Floats) -> float:
    """How far the Monte Carlo error within the draws raises the EVPI: about as much as that error again does.

    `deviations` is draws by groups by strategies. With random signs, their sum is distributed like the error.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (10, *deviations.shape[:2], 1))
    errors = (signs * deviations).sum(axis=2)
    noisier = [regrets(benefit + direction * error).mean() for error in errors for direction in (-1, 1)]
    return float(np.mean(noisier) - regrets(benefit).mean())
