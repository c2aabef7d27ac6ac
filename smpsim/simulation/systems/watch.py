"""What to observe of a system's runs, and what the runs give back. Both engines take and return these.

A gauge is a number that holds between events: a count, or 1 while the system is in a state. A counter counts
one kind of move. Every summary is a weighted sum of three kinds of channel: the gauges' values, their
integrals over time, and the counters.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smpsim.expressions.folding import folded
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.binding import BoundTransition
from smpsim.model.formulas import BoundFormula
from smpsim.model.system_binding import BoundSystem, SystemReward
from smpsim.numerics.arrays import Bools, Floats

OUTSIDE = ""  # where arrivals and requests come from
AT_START = "at the start"  # where the first individuals and the system's first state come from
REWARD = "reward:"  # the gauge of a reward's rate, and the counter of its amounts
SYSTEM = -1  # in `Watch.record`: the system's own states
STARTS = -2  # in a log, the destination STARTS - k marks the beginning of a path in the state k


def in_state(state: str) -> str:
    """The name of the gauge that is 1 while the system is in a state."""
    return f"state:{state}"


def blamed(part: str) -> str:
    """The name of the gauge that is 1 while the system is down because of a part, and of its counter."""
    return f"blamed:{part}"


class Channels:
    """The gauges and counters of one system, in a fixed order."""

    def __init__(self, system: BoundSystem) -> None:
        self.system = system
        # A failure that a change of shift began belongs to no part.
        self.causes = [*(part.name for part in system.parts), OUTSIDE]
        names = [*map(in_state, system.states), *system.counts, *map(blamed, self.causes), REWARD]
        names += [f"{resource.name}.size" for resource in system.resources]
        self.gauges = {name: place for place, name in enumerate([*names, *system.first_values])}
        states = [in_state(state) for state in system.states]
        moves = [(source, dest) for source in (*states, AT_START) for dest in states]
        for part in system.parts:
            moves += [(source, count) for source in (AT_START, OUTSIDE) for count in part.counts]
            moves += [(part.counts[t.source], part.counts[t.dest]) for t in part.transitions]
        for resource in system.resources:
            moves += [(OUTSIDE, f"{resource.name}.{what}") for what in ("busy", "waiting", "requests")]
        moves += [(OUTSIDE, name) for name in (*map(blamed, self.causes), REWARD)]
        self.counters = {move: place for place, move in enumerate(dict.fromkeys(moves))}

    def __len__(self) -> int:
        return 2 * len(self.gauges) + len(self.counters)

    def value(self, gauge: str) -> int:
        return self.gauges[gauge]

    def integral(self, gauge: str) -> int:
        return len(self.gauges) + self.gauges[gauge]

    def count(self, source: str, dest: str) -> int:
        return 2 * len(self.gauges) + self.counters[source, dest]


@dataclass(frozen=True, eq=False)
class Watch:
    """What to observe in each run."""

    channels: Channels
    times: Floats = field(default_factory=lambda: np.empty(0))  # in order
    weights: Floats | None = None  # summaries by channels
    discount: float = 0.0  # of the integrals and the counters
    halts: Bools | None = None  # the counters whose first move ends the run; the gauges then read 0
    reward: SystemReward | None = None
    down: Bools | None = None  # the system's states that count as failed, if causes are to be recorded
    record: int | None = None  # the place of the part whose paths are logged, or SYSTEM

    @property
    def summaries(self) -> int:
        return 0 if self.weights is None else len(self.weights)

    @cached_property
    def reward_rate(self) -> BoundFormula | None:
        """Σ rate × gauge. A rate is not worked out while its gauge is 0."""
        if self.reward is None or not self.reward.rates:
            return None
        total: Node = Constant(0.0)
        for state, rate in self.reward.rates:
            gauge = Name(
                state
                if state in self.channels.gauges and state not in self.channels.system.states
                else in_state(state)
            )
            total = Operation(
                "+", (total, Operation("if", (gauge, Operation("*", (gauge, rate.tree)), Constant(0.0))))
            )
        return BoundFormula(folded(total, {}), "the reward's rate")

    @cached_property
    def amounts(self) -> dict[BoundTransition, BoundFormula]:
        """What each of the parts' transitions pays."""
        paid: dict[BoundTransition, BoundFormula] = {}
        for transition, amount in self.reward.part_amounts if self.reward else ():
            if transition in paid:
                amount = BoundFormula(Operation("+", (paid[transition].tree, amount.tree)), amount.place)
            paid[transition] = amount
        return paid


@dataclass
class Outcome:
    """What some runs gave."""

    summaries: Floats  # runs by times by summaries
    halted: Floats  # when each run halted, or infinity
    events: int
    # A row for the start of each path and the end of each sojourn. Its columns are the run, the individual's
    # number in it, the destination, the time, the wait, and then the individual's own variables.
    log: Floats
    # False if a run was given up at its limit of events.
    is_complete: bool = True


LOG_COLUMNS = 5
