"""Quantities of a system. Its counts stand beside its own states, so that the same quantities serve both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smpsim import checks
from smpsim.errors import SmpsimError, listing, unknown
from smpsim.model.channels import AT_START, OUTSIDE, REWARD, Channels, in_state
from smpsim.model.model import Model
from smpsim.model.states import Target, target_mask
from smpsim.model.system import System
from smpsim.model.system_binding import SystemReward
from smpsim.numerics.arrays import Bools, Floats
from smpsim.quantities.base import OfStates, Quantity
from smpsim.quantities.payoff import NamedPayoff, Payoff

ELSEWHERE = "(outside)"  # the state from which arrivals and requests come


def states_of(system: System) -> tuple[str, ...]:
    """The states that a quantity of the system may name, in the order of its payoffs."""
    return (*system.states, *system.counts, ELSEWHERE)


def growing_counts(system: System) -> list[str]:
    """The counts of those who arrived and were then absorbed, which only ever grow."""
    return [
        f"{part.name}.{state}" for part in system.parts if part.arrivals for state in part.model.absorbing
    ]


def with_default_states(quantity: Quantity, system: System) -> Quantity:
    """The quantity with its states named: by default the system's own, or else its counts."""
    if isinstance(quantity, OfStates) and quantity.state is None:
        names = list(system.states or system.counts)
        if quantity.name == "steady-state":
            names = [name for name in names if name not in growing_counts(system)]
        quantity = replace(quantity, state=names)
    states = states_of(system)
    return quantity.for_states(states, np.ones((len(states),) * 2, dtype=bool))


def system_target(system: System, target: Target, *, needed: bool) -> Bools:
    """The mask of the target. A count is reached when an individual first enters it."""
    if needed and target is None:
        names = [*system.states] or [*system.counts]
        raise SmpsimError(f"a system has no absorbing state. Give target= one of: {listing(names)}.")
    return target_mask(states_of(system), (), target, needed=False)


def check_named_reward(quantity: object, model: Model | System) -> None:
    """Refuse a quantity that names a reward which the model lacks."""
    name = getattr(quantity, "reward", None)
    known = list(getattr(model, "rewards", ()))
    if isinstance(model, System):
        known += [reward for part in model.parts for reward in part.model.rewards]
    if isinstance(name, str) and name not in known:
        raise SmpsimError(f"{unknown('reward', name, known)} Or give what a state pays, as in up=2.")


class ChannelPayoff(Payoff):
    """The total of some channels, which no payoff over states can name. `down` marks the failed states."""

    weights: Floats
    down: Bools | None

    def __init__(self, weights: Floats, down: Bools | None) -> None:
        super().__init__(1, amount=1)
        checks.store(self, weights=weights, down=down)


class ChannelWeights:
    """Turns payoffs over a system's states and counts into weights on its channels."""

    def __init__(self, channels: Channels) -> None:
        system = self.system = channels.system
        self.channels = channels
        self.gauges = [*map(in_state, system.states), *system.counts]
        self.place = {gauge: place for place, gauge in enumerate([*self.gauges, OUTSIDE])}
        # The counters of moves between states, each with the places of its source and destination.
        self.moves = [
            (counter, self.place[source], self.place[dest])
            for (source, dest), counter in channels.counters.items()
            if source in self.place and dest in self.place
        ]

    def resolved(self, payoff: Payoff) -> tuple[Payoff, SystemReward | None]:
        """A named reward's constant entries as an ordinary payoff, and any entries that are not constant."""
        if not isinstance(payoff, NamedPayoff):
            return payoff, None
        if payoff.name not in self.system.rewards:
            raise unknown("reward", payoff.name, self.system.rewards)
        reward, size = self.system.rewards[payoff.name], len(self.place)
        rate, amount, rest = np.zeros(size), np.zeros((size, size)), SystemReward(0.0)
        for state, formula in reward.rates:
            if formula.constant is None:
                rest.rates.append((state, formula))
            else:
                rate[self.place[in_state(state) if state in self.system.states else state]] += (
                    formula.constant
                )
        for source, dest, value in reward.state_amounts:
            amount[self.place[in_state(source)], self.place[in_state(dest)]] += value
        counted = set()
        for transition, formula in reward.part_amounts:
            part = next(part for part in self.system.parts if transition in part.transitions)
            ends = self.place[part.counts[transition.source]], self.place[part.counts[transition.dest]]
            if formula.constant is None:
                rest.part_amounts.append((transition, formula))
            elif (ends, id(formula)) not in counted:  # transitions with the same ends share a counter
                amount[ends] += formula.constant
                counted.add((ends, id(formula)))
        discount = reward.discount if payoff.own_discount is None else payoff.own_discount
        constant = Payoff(size, rate=rate, amount=amount, discount=discount)
        return constant, rest if rest.rates or rest.part_amounts else None

    def weights(self, payoff: Payoff, *, with_reward: bool = False) -> Floats:
        channels, row = self.channels, np.zeros(len(self.channels))
        for place, gauge in enumerate(self.gauges):
            row[channels.value(gauge)], row[channels.integral(gauge)] = payoff.held[place], payoff.rate[place]
        for counter, source, dest in self.moves:
            row[2 * len(channels.gauges) + counter] = payoff.amount[source, dest]
        if with_reward:
            row[[channels.integral(REWARD), channels.count(OUTSIDE, REWARD)]] = 1
        return row

    def halts(self, payoff: Payoff) -> Bools:
        """The counters whose moves stop the payoff."""
        mask = np.zeros(len(self.channels.counters), dtype=bool)
        for counter, source, dest in self.moves:
            mask[counter] = payoff.stop[source, dest]
        return mask

    def arrivals(self, target: Bools) -> Bools:
        """The counters of the moves that reach a target, at the start too."""
        reached = [gauge for gauge, inside in zip(self.gauges, target, strict=False) if inside]
        sources = {*self.place, AT_START}
        return np.array([source in sources and dest in reached for source, dest in self.channels.counters])

    def groups(
        self, payoffs: Sequence[Payoff]
    ) -> list[tuple[list[int], Floats, Payoff, SystemReward | None]]:
        """The payoffs that can be worked out together: their places, their weights, the first, and its
        reward.
        """
        resolved = [self.resolved(payoff) for payoff in payoffs]
        alike: dict[object, list[int]] = {}
        for place, (payoff, reward) in enumerate(resolved):
            alike.setdefault((payoff.stop.tobytes(), payoff.discount, reward and place), []).append(place)
        return [
            (
                places,
                np.array([self.weights(resolved[k][0], with_reward=bool(resolved[k][1])) for k in places]),
                *resolved[places[0]],
            )
            for places in alike.values()
        ]
