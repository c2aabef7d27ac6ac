"""The guard that stops a run whose size could not be forecast."""

from dataclasses import dataclass

import numpy as np

from smpsim import limits
from smpsim.errors import SmpsimError
from smpsim.numerics.arrays import Floats
from smpsim.simulation.cohorts.forecast import too_many


@dataclass(frozen=True)
class Budget:
    max_sojourns: int
    held: int  # how many individuals' paths will be in memory together

    @property
    def per_path(self) -> int:
        return max(self.max_sojourns // limits.PATH_SHARE, 1)

    def check(self, sojourns: int, longest: int, individuals: int) -> None:
        """Refuse as soon as the individuals so far show that all of them will not fit."""
        if longest > self.per_path:
            raise too_many(f"a path has passed {self.per_path:,} sojourns", self.max_sojourns)
        if sojourns * self.held > self.max_sojourns * individuals:
            raise too_many(f"{self.held:,} paths are on course to pass the limit", self.max_sojourns)

    @staticmethod
    def check_ended(stops: Floats) -> None:
        if stops.max(initial=0) == np.inf:
            raise SmpsimError("a sojourn never ends. Give until= or censor=.")
