"""How long a transition's clock must run before the transition happens.

A transition with the cumulative hazard H and the hazard ratio r, whose clock shows a, happens when the clock
has run for H^-1(H(a) + E / r) - a, where E is a unit exponential. With the time ratio f, that is
f H^-1(H(a / f) + E / r) - a.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from smpsim.distributions.adapters import as_distribution
from smpsim.distributions.base import Distribution, draw
from smpsim.errors import SmpsimError
from smpsim.model.binding import BoundTransition
from smpsim.model.formulas import BoundFormula, BoundVarying
from smpsim.numerics.arrays import Floats


def spent_hazard(distribution: Distribution, reading: Floats) -> Floats:
    """H(a), the cumulative hazard that has been survived.

    Mass at 0 is still ahead of a clock that shows 0.
    """
    with np.errstate(over="ignore", divide="ignore"):
        spent = distribution.cumulative_hazard(reading)
    return spent if reading.min(initial=1) > 0 else np.where(reading > 0, spent, 0)


def time_to_use(distribution: Distribution, hazard: Floats, reading: Floats | None) -> Floats:
    """H^-1(H(a) + hazard) - a: how long a clock that shows a takes to use up some cumulative hazard."""
    with np.errstate(over="ignore", divide="ignore"):
        if reading is None:
            return distribution.inverse_hazard(hazard)
        total = hazard + spent_hazard(distribution, reading)
        times = np.maximum(distribution.inverse_hazard(total) - reading, 0)
    # Past the end of a distribution's range the hazard is infinite, and the transition comes at once.
    return np.where(np.isinf(total), 0, times) if total.max(initial=0) == np.inf else np.asarray(times)


def draw_remaining(
    distribution: Distribution,
    rng: np.random.Generator,
    size: int,
    reading: Floats | None,
    ratios: Floats | None,
) -> Floats:
    """Draws of X - a given X > a, where the clock shows a and the hazard is multiplied by `ratios`."""
    if reading is None and ratios is None:
        return draw(distribution, rng, size)
    hazard = rng.standard_exponential(size)
    if ratios is not None:
        hazard /= ratios
    return time_to_use(distribution, hazard, reading)


def draws_ahead(distribution: Distribution, rng: np.random.Generator) -> Iterator[float]:
    """Draws one at a time, from buffers that grow."""

    def buffers() -> Iterator[list[float]]:
        size = 8
        while True:
            yield draw(distribution, rng, size).tolist()
            size = min(4 * size, 4096)

    return chain.from_iterable(buffers())


def value_or(formula: BoundFormula | None, default: float, values: Mapping[str, float], who: object) -> float:
    return default if formula is None else formula.of_one(values, who)


def probabilities_error(
    exits: Sequence[BoundTransition], total: float, who: object, values: Mapping[str, float]
) -> SmpsimError:
    described = [
        words for transition in exits if transition.prob for words in transition.prob.described(values)
    ]
    where = f", where {', '.join(dict.fromkeys(described))}" if described else ""
    labels = ", ".join(transition.label for transition in exits)
    return SmpsimError(
        f"the probabilities of {labels} sum to {total:.10g} for {who}{where}. Make them sum to 1."
    )


def endless_loop(labels: Sequence[str], who: object, time: float) -> SmpsimError:
    return SmpsimError(
        f"the transitions {', '.join(dict.fromkeys(labels))} follow one another in an endless loop while no "
        f"time passes, for {who} at time {time:g}. Give one of them a sojourn, or a when that ends the loop."
    )


def impossible_elapsed(state: str, elapsed: float) -> SmpsimError:
    return SmpsimError(f"no sojourn in {state!r} lasts longer than {elapsed:g}. Lower elapsed.")


class Clocks:
    """Starts the clocks of one individual at a time, for the SimPy engines."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._ahead: dict[BoundTransition, Iterator[float]] = {}

    def choose(
        self,
        exits: Sequence[BoundTransition],
        values: Mapping[str, float],
        who: object,
        weights: Floats | None = None,
    ) -> BoundTransition:
        """Draw the transition of a state with `prob`. The probabilities are multiplied by any `weights`."""
        probs = np.array([value_or(transition.prob, 0, values, who) for transition in exits])
        if abs(probs.sum() - 1) > 1e-8:
            raise probabilities_error(exits, probs.sum(), who, values)
        totals = np.cumsum(probs if weights is None else probs * weights)
        return exits[min(int(totals.searchsorted(self.rng.random() * totals[-1], "right")), len(exits) - 1)]

    def start(
        self, transition: BoundTransition, values: Mapping[str, float], who: object, already_run: float = 0.0
    ) -> tuple[float, float]:
        """What the clock shows now, and how long it must run from now on."""
        if transition in self._ahead and not already_run:
            return 0.0, next(self._ahead[transition])
        if transition.sojourn is None:
            return 0.0, 0.0
        acting = (transition.clock, transition.hazard_ratio, transition.time_ratio)
        if not already_run and not any(acting) and not isinstance(transition.sojourn, BoundVarying):
            self._ahead[transition] = draws_ahead(transition.sojourn, self.rng)
            return 0.0, next(self._ahead[transition])
        distribution, reading, ratio, stretch = _settings(transition, values, who)
        reading += already_run
        if not ratio:
            return reading, math.inf
        shown = np.array([reading / stretch]) if reading else None
        ratios = None if ratio == 1 else np.array([ratio])
        return reading, stretch * float(draw_remaining(distribution, self.rng, 1, shown, ratios)[0])


def _settings(
    transition: BoundTransition, values: Mapping[str, float], who: object
) -> tuple[Distribution, float, float, float]:
    """The distribution, the clock's first reading, the hazard ratio and the time ratio."""
    sojourn = transition.sojourn
    return (
        as_distribution(sojourn.of_one(values, who)) if isinstance(sojourn, BoundVarying) else sojourn,
        value_or(transition.clock, 0, values, who),
        value_or(transition.hazard_ratio, 1, values, who),
        value_or(transition.time_ratio, 1, values, who),
    )


def hazard_survived(
    transition: BoundTransition, values: Mapping[str, float], who: object, run: float
) -> float:
    """The cumulative hazard that the transition has used up once its clock has run for so long."""
    if transition.sojourn is None:
        return math.inf
    distribution, reading, ratio, stretch = _settings(transition, values, who)
    before, after = spent_hazard(distribution, np.array([reading, reading + run]) / stretch).tolist()
    if not ratio:
        return 0.0
    return math.inf if after == math.inf else float(ratio * (after - before))
