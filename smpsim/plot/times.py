"""The times at which to work out a curve, so that its steps fall where they really are."""

import numpy as np

from smpsim.distributions.varying import Varying
from smpsim.model.model import Model
from smpsim.model.system import System
from smpsim.numerics import lattice
from smpsim.numerics.arrays import Floats
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import own_clock

_POINTS = 201
_MOST_STEPS = 20_000


def has_only_steps(model: Model) -> bool:
    """Whether every sojourn has times of its own at which it ends, as a fixed one or a Cox baseline has."""
    return all(not isinstance(own.sojourn, Varying) and len(own.sojourn.atoms()) for own in model.transitions)


def model_times(model: Model | System, first: float, last: float, most_steps: int = _MOST_STEPS) -> Floats:
    """An even grid, with the times at which a sojourn can end at once and, on a lattice, their sums."""
    even = np.linspace(first, last, _POINTS)
    if isinstance(model, System) or any(isinstance(own.sojourn, Varying) for own in model.transitions):
        return even
    atoms = np.unique(np.concatenate([transition.sojourn.atoms() for transition in model.transitions]))
    atoms = atoms[(atoms > 0) & (atoms < last)]
    has_sums = any(transition.dest not in model.absorbing for transition in model.transitions)
    if has_sums and has_only_steps(model) and (step := lattice.find_step(atoms, last / most_steps)):
        atoms = step * np.arange(1, last / step)
    return np.union1d(even, atoms[atoms > first][:: 1 + len(atoms) // (most_steps + 1)])


def path_times(paths: Paths, last: float) -> Floats:
    """Every time up to `last` at which a sojourn ends, or an even spread of them if there are very many."""
    first = paths.origin.min() if paths.delayed_entry else 0
    ends = np.unique(np.append(own_clock(paths), paths.origin * paths.delayed_entry))
    ends = ends[(ends > first) & (ends < last)]
    return np.union1d(np.linspace(first, last, _POINTS), ends[:: 1 + len(ends) // _MOST_STEPS])
