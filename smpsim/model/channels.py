"""What can be observed of a system.

A gauge is a number that holds between events: a count, or 1 while the system is in a state. A counter counts
one kind of move. Every summary is a weighted sum of three kinds of channel: the gauges' values, their
integrals over time, and the counters.
"""

from smpsim.expressions.folding import folded
from smpsim.expressions.tree import Constant, Name, Node, Operation
from smpsim.model.binding import BoundTransition
from smpsim.model.formulas import BoundFormula
from smpsim.model.system_binding import BoundSystem, SystemReward

OUTSIDE = ""  # where arrivals and requests come from
AT_START = "at the start"  # where the first individuals and the system's first state come from
REWARD = "reward:"  # the gauge of a reward's rate, and the counter of its amounts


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


def reward_rate(system: BoundSystem, reward: SystemReward | None) -> BoundFormula | None:
    """Σ rate × gauge. A rate is not worked out while its gauge is 0."""
    if reward is None or not reward.rates:
        return None
    total: Node = Constant(0.0)
    for state, rate in reward.rates:
        gauge = Name(in_state(state) if state in system.states else state)
        paid = Operation("if", (gauge, Operation("*", (gauge, rate.tree)), Constant(0.0)))
        total = Operation("+", (total, paid))
    return BoundFormula(
        folded(total, {}), "the reward's rate", " + ".join(f"({rate.text})" for _, rate in reward.rates)
    )


def reward_amounts(reward: SystemReward | None) -> dict[BoundTransition, BoundFormula]:
    """What each of the parts' transitions pays."""
    paid: dict[BoundTransition, BoundFormula] = {}
    for transition, amount in reward.part_amounts if reward else ():
        if transition in paid:
            amount = BoundFormula(Operation("+", (paid[transition].tree, amount.tree)), amount.place)
        paid[transition] = amount
    return paid
