"""Round times that span the data."""

import numpy as np

from estimators.base import Question
from estimators.result import NotComputable
from smpsim.arrays import Floats
from smpsim.paths import Paths
from smpsim.states import State, Target


def round_times(paths: Paths, *, target: Target = None, start: State | None = None) -> Floats:
    """Four to eight evenly spaced round times, up to where one individual in twenty is still followed."""
    try:
        followed = Question.of(paths, target, start).passages().followed
    except NotComputable:
        followed = paths.stop[paths.offsets[1:] - 1] - paths.origin
    if not followed.any():
        return np.zeros(1)
    last = np.quantile(followed[followed > 0], 0.95)
    steps = 10 ** np.floor(np.log10(last / 9)) * np.array([1, 2, 2.5, 5, 10, 20])
    step = steps[last / steps < 9][0]
    return np.array(
        [float(f"{step * multiple:.6g}") for multiple in range(1, int(last / step * (1 + 1e-9)) + 1)]
    )
