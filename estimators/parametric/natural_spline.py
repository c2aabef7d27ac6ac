"""The natural cubic spline of a covariate, in the basis of R's `splines::ns`, written as expressions."""

import numpy as np

from smpsim.distributions.spline import basis_at_knots
from smpsim.numerics.arrays import Floats


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """R's usual quantiles, of the values written out as often as their `counts` say."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = np.column_stack([ends - counts[order], ends - 1]).ravel()
    return np.asarray(np.interp(shares * (ends[-1] - 1), ranks, values[order].repeat(2)))


def basis_formulas(x: str, knots: Floats) -> list[str]:
    """An expression in `x` for each basis function. `knots` rise, and include the two boundary knots.

    The basis is the cubic B-splines less the first, projected onto those with no curvature at the boundary
    knots. Each is then written as b (x - k_0) + Σ_j c_j max(x - k_j, 0)³, which is linear outside the knots.
    """
    from scipy.interpolate import BSpline

    width = knots[-1] - knots[0]
    unit = (knots - knots[0]) / width
    splines = BSpline(np.pad(unit, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    rotation = np.linalg.qr(splines(unit[[0, -1]], 2).T + 0.0, mode="complete")[0]
    share = 1 - unit[1:-1]
    formulas = []
    for _, slope, *inner in np.linalg.solve(basis_at_knots(unit), splines(unit) @ rotation[:, 2:]).T:
        cubes = np.array([-share @ inner, *inner, (share - 1) @ inner]) / width**3
        pieces = [f"{float(slope / width)!r} * ({x} - {float(knots[0])!r})"]
        pieces += [
            f"{cube!r} * max({x} - {knot!r}, 0) ** 3"
            for cube, knot in zip(cubes.tolist(), knots.tolist(), strict=True)
            if cube
        ]
        formulas.append(" + ".join(pieces).replace(" + -", " - "))
    return formulas
