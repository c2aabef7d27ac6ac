"""A study's validated design: its scenarios, methods, levels and seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from experiments.harness.cases import Case
from experiments.harness.methods import Method
from experiments.harness.replications import Job
from smpsim.numerics.arrays import Floats
from smpsim.simulation.engines import NEWEST


@dataclass(frozen=True)
class Design:
    cases: Sequence[Case]
    methods: Sequence[Method]
    levels: Floats
    seed: int
    source: Mapping[str, str] = field(default_factory=dict)  # where `smpsim replay` can find the study again
    engine: str = NEWEST

    def jobs(self) -> list[Job]:
        return [Job(case, self.methods, self.levels, self.seed, self.engine) for case in self.cases]
