"""What to observe of a system's runs, and what the runs give back. Both engines take and return these."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smpsim.model.binding import BoundTransition
from smpsim.model.channels import Channels, reward_amounts, reward_rate
from smpsim.model.formulas import BoundFormula
from smpsim.model.system_binding import SystemReward
from smpsim.numerics.arrays import Bools, Floats

SYSTEM = -1  # in `Watch.record`: the system's own states
STARTS = -2  # in a log, the destination STARTS - k marks the beginning of a path in the state k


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
        return reward_rate(self.channels.system, self.reward)

    @cached_property
    def amounts(self) -> dict[BoundTransition, BoundFormula]:
        return reward_amounts(self.reward)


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
