"""How an answer is to be worked out, and how much simulation it may take."""

import sys
import time
from dataclasses import dataclass

from smpsim import checks
from smpsim.errors import SmpsimError, unknown

SOLVERS = ("auto", "exact", "simulation")
USUAL_PRECISION = 0.01
_QUIET = 3.0  # seconds between reports of progress


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The checked arguments of `predict` that have the same names."""

    solver: str = "auto"
    runs: int | None = None
    draws: int | None = None
    precision: float | None = None
    until: float | None = None
    warm_up: float | None = None
    engine: str = "auto"
    threads: int = 1

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise unknown("solver", self.solver, SOLVERS)
        checks.store(
            self,
            runs=None if self.runs is None else checks.whole("runs", self.runs),
            draws=None if self.draws is None else checks.whole("draws", self.draws, 2),
            precision=None
            if self.precision is None
            else float(checks.fractions("precision", self.precision)[0]),
            until=None if self.until is None else checks.positive("until", self.until),
            warm_up=None if self.warm_up is None else checks.non_negative("warm_up", self.warm_up),
            threads=checks.whole("threads", self.threads),
        )
        if self.solver == "exact" and self.engine != "auto":
            raise SmpsimError(
                "engine= chooses how to simulate, and the solver is exact. Leave one of them out."
            )
        if self.draws and self.precision:
            raise SmpsimError("with draws=, the work is set by runs= for each draw. Leave out precision=.")


class Progress:
    """Says on standard error how long work is getting on. It never decides when to stop."""

    def __init__(self, shown: bool | None) -> None:
        self.shown = (sys.stderr.isatty() or "ipykernel" in sys.modules) if shown is None else shown
        self.stage, self.events, self._last = "", 0, time.monotonic()

    def say(self, text: str) -> None:
        if self.shown and time.monotonic() - self._last > _QUIET:
            print(f"{text}...", file=sys.stderr, flush=True)
            self._last = time.monotonic()

    def add_events(self, events: int) -> None:
        self.events += events
        self.say(f"{self.stage}: {self.events:,} events so far")
