"""Where the vector engine's random numbers come from, for a model with expressions."""

import numpy as np
from numpy.typing import NDArray

from smpsim.distributions.base import Distribution, draw
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints
from smpsim.simulation.clocks import draw_remaining, spent_hazard, time_to_use


class Chance:
    """Independent draws, from one generator."""

    keeps_hazard = False

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def uniform(self, state: int, who: Ints) -> Floats:
        """The draws that choose among the transitions out of a state with `prob`."""
        return self.rng.random(len(who))

    def remaining(
        self,
        transition: int,
        who: Ints,
        distribution: Distribution,
        reading: Floats | None,
        ratios: Floats | None,
    ) -> Floats:
        """How long each individual's clock must run before the transition happens."""
        return draw_remaining(distribution, self.rng, len(who), reading, ratios)

    def ran(
        self,
        transition: int,
        who: Ints,
        distribution: Distribution,
        reading: Floats | None,
        ratios: Floats | None,
        last_reading: Floats,
    ) -> None:
        """Take note that the clocks ran until they showed `last_reading`, when the sojourns ended."""

    def forget(self, transition: int, who: Ints) -> None:
        """Take note that the transition has happened, so that its next time needs a new draw."""


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64, which turns a counter into random bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


_STRIDE = np.uint64(0x9E3779B97F4A7C15)


class CommonChance(Chance):
    """Common random numbers: with one seed, an individual has the same luck under any version of a model.

    Each individual has a stream of its own for each transition. From it comes a unit exponential, which the
    transition's cumulative hazard uses up. When another transition wins, what is left is kept for the next
    entry; by the lack of memory it is again a unit exponential.
    """

    keeps_hazard = True

    def __init__(self, rng: np.random.Generator, size: int) -> None:
        super().__init__(rng)
        self._individuals = rng.integers(2**64, size=size, dtype=np.uint64)
        self._counters: dict[int, NDArray[np.uint64]] = {}
        self._left: dict[int, Floats] = {}

    def _next(self, stream: int, who: Ints) -> Floats:
        if stream not in self._counters:
            self._counters[stream] = _mixed(self._individuals + np.uint64(stream))
        counters = self._counters[stream][who] + _STRIDE
        self._counters[stream][who] = counters
        return np.asarray(((_mixed(counters) >> np.uint64(12)).astype(float) + 0.5) * 2.0**-52)

    def uniform(self, state: int, who: Ints) -> Floats:
        return self._next(2 * state + 1, who)

    def remaining(
        self,
        transition: int,
        who: Ints,
        distribution: Distribution,
        reading: Floats | None,
        ratios: Floats | None,
    ) -> Floats:
        if not distribution.solvable:  # with no cumulative hazard, its draws cannot be matched
            return draw(distribution, self.rng, len(who))
        if transition not in self._left:
            self._left[transition] = np.zeros(len(self._individuals))
        left = self._left[transition]
        used_up = who[~(left[who] > 0)]
        left[used_up] = -np.log(self._next(2 * transition, used_up))
        return time_to_use(distribution, left[who] if ratios is None else left[who] / ratios, reading)

    def ran(
        self,
        transition: int,
        who: Ints,
        distribution: Distribution,
        reading: Floats | None,
        ratios: Floats | None,
        last_reading: Floats,
    ) -> None:
        if not distribution.solvable:
            return
        # Up to just after the end, so that a transition that lost a tie has nothing left.
        with np.errstate(all="ignore"):
            used = distribution.cumulative_hazard(last_reading * (1 + 1000 * ties.TIE))
            if reading is not None:
                used = used - spent_hazard(distribution, reading)
            self._left[transition][who] -= used if ratios is None else used * ratios

    def forget(self, transition: int, who: Ints) -> None:
        if transition in self._left:
            self._left[transition][who] = 0
