"""Expected payoffs of models whose clocks are all forward, by Kolmogorov's forward equations.

The hazards depend only on the time since the start, so the model is a time-inhomogeneous Markov chain. Its
state probabilities are p(t) = p(0) Π exp(ΔA), where ΔA_jk is the increase of the cumulative hazard H_jk over
a step and the rows of ΔA sum to 0. That is exact where the hazards are proportional, and of second order
elsewhere, so the steps are halved and the results extrapolated. Extra columns of ΔA accumulate the rewards.

Throughout, `start` is the initial distribution, `stopped` marks states that are made absorbing, and D is the
time to reach the target.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from smpsim.distributions.cox import CoxBaseline
from smpsim.errors import NotComputable
from smpsim.model.model import Model
from smpsim.numerics import ties
from smpsim.numerics.arrays import Bools, Floats
from smpsim.numerics.matrix_exponential import exponentials
from smpsim.quantities.payoff import Payoff

_HAZARDS: Floats = np.concatenate(
    [4.0 ** np.arange(-14, -1), np.arange(0.25, 4, 0.25), 2.0 ** np.arange(2, 7)]
)
_AT_ONCE = 1e8  # the rise of a hazard that is already infinite
_MOST_STEPS = 2**15
_CELLS = 2**20  # matrix entries held at once


def _landmarks(model: Model) -> Floats:
    """The times at which some cumulative hazard reaches a value of `_HAZARDS`: a first grid for the steps."""
    with np.errstate(all="ignore"):
        times = np.concatenate(
            [transition.sojourn.inverse_hazard(_HAZARDS) for transition in model.transitions]
        )
    return np.asarray(times[np.isfinite(times) & (times > 0)])


def typical_time(model: Model) -> float:
    """A time scale for the model: the 70th percentile of its landmarks and atoms."""
    times = np.append(
        _landmarks(model), np.concatenate([transition.sojourn.atoms() for transition in model.transitions])
    )
    return float(np.quantile(times, 0.7)) if times.any() else 1.0


def _step_matrices(model: Model, stopped: Bools, payoffs: Sequence[Payoff], edges: Floats) -> Floats:
    """For each step between consecutive `edges`, the matrix exp(ΔA) that advances probabilities and rewards.

    An atom at the end of a step is applied as a jump. A transition whose cumulative hazard is already
    infinite ("overdue") happens at once.
    """
    size, span, stop = len(stopped), np.diff(edges), payoffs[0].stop
    moves = [
        transition for transition in model.transitions if not stopped[model.states.index(transition.source)]
    ]
    rises, overdue = np.zeros((2, len(span), size, size))
    certain = np.zeros((len(span), size, size))  # probabilities at an atom; the first listed wins a tie
    with np.errstate(all="ignore"):
        for move in moves:
            j, k = model.states.index(move.source), model.states.index(move.dest)
            hazard = np.where(edges < 0, 0, move.sojourn.cumulative_hazard(np.maximum(edges, 0)))
            late = np.isinf(hazard[:-1])
            rise = np.where(late, 0, np.clip(np.diff(hazard), 0, _AT_ONCE))
            atom = np.isin(
                edges[1:], move.sojourn.atoms() if not isinstance(move.sojourn, CoxBaseline) else []
            )
            certain[:, j, k] += atom * -np.expm1(-rise) * (1 - certain[:, j].sum(axis=1))
            rises[:, j, k] += np.where(atom, 0, rise)
            if j != k:
                overdue[:, j, k] += _AT_ONCE * (late & ~overdue[:, j].any(axis=1))
            elif late.any():
                raise NotComputable(
                    f"{move.source} -> {move.dest} is past its last time, and would repeat without end"
                )

    def change(flows: Floats, length: Floats) -> Floats:
        """The matrix ΔA for the hazard increments `flows`, with discounting and a column for each payoff."""
        matrix = np.zeros((len(span), size + len(payoffs), size + len(payoffs)))
        matrix[:, :size, :size] = flows * ~stop
        matrix[:, range(size), range(size)] -= flows.sum(axis=2) + payoffs[0].discount * length[:, None]
        for column, payoff in enumerate(payoffs, size):
            matrix[:, :size, column] = length[:, None] * payoff.rate + (flows * payoff.amount).sum(axis=2)
        return matrix

    steps = exponentials(change(rises + overdue, span))
    return np.asarray(steps + steps @ change(certain, 0 * span) if certain.any() else steps)


def _on_grid(
    model: Model, stopped: Bools, start: Floats, payoffs: Sequence[Payoff], edges: Floats, times: Floats
) -> Floats:
    """The expected payoffs at `times` (rows), from the product of the step matrices on the grid `edges`."""
    reached = [np.append(start, np.zeros(len(payoffs)))]
    batch = max(_CELLS // len(reached[0]) ** 2, 1)
    for first in range(0, len(edges) - 1, batch):
        steps = _step_matrices(model, stopped, payoffs, edges[first : first + batch + 1])
        reached += accumulate(steps, np.matmul, initial=reached.pop())
    at = np.array(reached)[edges.searchsorted(ties.just_after(times), "right") - 1]
    return np.asarray(
        at[:, : len(start)] @ np.array([payoff.held for payoff in payoffs]).T + at[:, len(start) :]
    )


def expected(
    model: Model, stopped: Bools, start: Floats, payoffs: Sequence[Payoff], times: Floats, tol: float
) -> tuple[Floats, Floats]:
    """The expected payoffs, as times by payoffs, and an estimate of the error at each time.

    The grid is halved until successive Richardson extrapolations agree within `tol` / 2. The payoffs must
    share their `stop` and `discount`.
    """
    sojourns = [transition.sojourn for transition in model.transitions]
    atoms, last = np.concatenate([sojourn.atoms() for sojourn in sojourns]), times.max()
    baselines = [sojourn for sojourn in sojourns if isinstance(sojourn, CoxBaseline)]
    ramps = np.concatenate([[], *(baseline.ramp_starts for baseline in baselines)])
    if len(baselines) == len(model.transitions):  # nothing moves between the steps, so one pass is exact
        earns = payoffs[0].discount or any(payoff.rate.any() for payoff in payoffs)
        edges = np.unique(np.concatenate([[-1e-300, 0], times, atoms, ramps if earns else []]))
        edges = edges[edges <= ties.just_after(last)]
        return _on_grid(model, stopped, start, payoffs, edges, times), np.zeros(len(times))
    smooth = np.unique(np.concatenate([[0], times, _landmarks(model), atoms, np.linspace(0, last, 9)]))
    smooth = smooth[smooth <= ties.just_after(last)]
    # An atom has a step of no length to itself, and another after it for what it makes overdue.
    around = np.concatenate([np.nextafter(atoms, -1), np.nextafter(atoms, np.inf), ramps])
    around = around[around <= ties.just_after(last) + 1e-300]
    values: list[Floats] = []
    while True:
        values.append(_on_grid(model, stopped, start, payoffs, np.union1d(smooth, around), times + 1e-300))
        smooth = np.union1d(smooth, (smooth[1:] + smooth[:-1]) / 2)
        if len(values) >= 3:
            before, best = (fine + (fine - coarse) / 3 for coarse, fine in (values[-3:-1], values[-2:]))
            errors = (np.abs(best - before) / np.maximum(np.abs(best), 1)).max(axis=1)
            if errors.max() <= tol / 2 or len(smooth) > _MOST_STEPS:
                return best, errors


def _horizons(model: Model) -> Floats:
    """Doubling times up to 2^59 times the model's time scale. The last stands in for infinity."""
    return np.asarray(typical_time(model) * 2.0 ** np.arange(-4, 60))


def in_the_end(model: Model, stopped: Bools, start: Floats, tol: float) -> Floats:
    """The limit of the state probabilities p(t) as t grows, for a model that does not cycle for ever."""
    in_each = [Payoff(len(start), held=row) for row in np.eye(len(start))]
    return np.asarray(expected(model, stopped, start, in_each, _horizons(model), tol)[0][-1])


def total_payoff(model: Model, start: Floats, payoff: Payoff, tol: float) -> float:
    """The limit of the expected payoff by t. It is infinite if the payoff still grows at the last horizon."""
    *_, before, last = expected(
        model, np.zeros(len(start), dtype=bool), start, [payoff], _horizons(model), tol
    )[0][:, 0]
    if abs(last - before) <= 10 * tol * max(abs(last), 1):
        return float(last)
    if payoff.held.any():
        raise NotComputable(
            "forward clocks keep changing the occupancy, so it has no limit: ask for a late time"
        )
    return float(np.sign(last - before) * np.inf)


def steady_state(model: Model, start: Floats, tol: float) -> Floats:
    """The limiting state probabilities. With forward clocks, they are given only if absorption is certain."""
    shares = in_the_end(model, np.zeros(len(start), dtype=bool), start, tol)
    if shares[~np.isin(model.states, model.absorbing)].sum() > tol:
        raise NotComputable(
            "forward clocks change the hazards for ever, so there is no steady state. Ask for the "
            "occupancy at a late time."
        )
    return shares


def mean(model: Model, target: Bools, start: Floats, tol: float) -> float:
    """The mean first-passage time E D = ∫ P(D > t) dt, or inf if the integral has not converged."""
    payoffs = [Payoff(len(start), rate=~target / typical_time(model)), Payoff(len(start), held=~target)]
    area, left = expected(model, target, start, payoffs, _horizons(model), tol)[0].T
    return float(area[-1] * typical_time(model)) if left[-1] * 2.0**60 < tol * max(area[-1], 1) else np.inf
