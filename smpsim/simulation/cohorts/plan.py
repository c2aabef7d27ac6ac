"""A simulation's options, checked once, and the individuals they describe."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsim import checks, limits
from smpsim.distributions.adapters import as_distribution, is_distribution
from smpsim.distributions.base import Distribution, draw
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.files.covariates import as_covariates
from smpsim.model.covariates import Covariates, term_values
from smpsim.model.model import Model, Transition, exits_by_state, start_vector
from smpsim.model.states import code_type, target_names
from smpsim.model.uncertainty import warn_if_past_risk
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts.forecast import sojourns_per_path, too_many
from smpsim.simulation.engines import FIRST, usual_engine

# Individuals. A NumPy call on so many is long enough for threads to overlap; Python objects take more room.
_BLOCK = {"fast": 2**17, "vector": 2**17, "simpy": 2**13}
_BLOCK_SOJOURNS = 2**21
_SMALL = 50  # individuals: with so few, a step in NumPy can cost more than it saves


@dataclass(frozen=True)
class Cohort:
    """One block of individuals, before they move."""

    model: Model
    ids: NDArray[Any]
    initial: Ints
    origin: Floats
    limit: Floats | None  # when observation ends, on the common clock
    elapsed: Floats | None
    covariates: Covariates
    drawn: Callable[[Transition, Ints], Transition] | None = (
        None  # a transition with each one's own parameters
    )

    @cached_property
    def terms(self) -> dict[str, Floats]:
        return term_values(self.model, self.covariates)

    def paths(self, offsets: Ints, dest: Ints, stop: Floats) -> Paths:
        return Paths(
            states=self.model.states,
            absorbing=self.model.absorbing,
            ids=self.ids,
            initial=self.initial,
            origin=self.origin,
            offsets=offsets,
            dest=dest,
            stop=stop,
            covariates=self.covariates,
        )


def _warn_of_stopped_exits(model: Model) -> None:
    for state in model.capacity:
        exits = exits_by_state(model)[model.states.index(state)]
        if len(exits) > 1:
            warn(
                f"{state!r} has a capacity and {len(exits)} ways out. None of them can happen while an "
                "individual waits for a place, so nobody dies or gives up in the queue."
            )


class Plan:
    """The arguments of `simulate`, ready to be run with any seed."""

    def __init__(
        self,
        model: Model,
        n: int,
        *,
        until: float | None = None,
        censor: Any = None,
        engine: str = "auto",
        covariates: Any = None,
        elapsed: Any = None,
        arrivals: Any = None,
        max_sojourns: int = limits.SOJOURNS,
        entry: Any = None,
        visits: Any = None,
        exact: Any = None,
        draws: int | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise SmpsimError(f"model must be a Model, not {model!r}. read_model(file) loads one.")
        self.model, self.n = model, checks.whole("n", n)
        self.until = np.inf if until is None or until == np.inf else checks.non_negative("until", until)
        self.max_sojourns = checks.whole("max_sojourns", max_sojourns)
        self.covariates = as_covariates(model, covariates, self.n)
        self.hook: Callable[[Any], float | None] | None = None
        if callable(censor) and not is_distribution(censor):
            self.hook, censor = censor, None
        self.censor = self._each("censor", None if checks.is_number(censor) and censor == np.inf else censor)
        self.elapsed = self._each("elapsed", elapsed)
        if checks.is_number(arrivals):
            raise SmpsimError("arrivals must be a distribution of the gaps between them, or a time for each.")
        self.arrivals = self._each("arrivals", arrivals)
        self.entry, self.exact = self._each("entry", entry), target_names((), exact)
        self.visits = None if visits is None else np.unique(checks.times(visits, "visits"))
        self._check_observation()
        _warn_of_stopped_exits(model)
        self.draws = None if draws is None else checks.whole("draws", draws)
        if self.draws and "draw" in self.covariates:
            raise SmpsimError(
                "draws adds the covariate 'draw', and the covariates have one already. Rename it."
            )
        self._named = self._engine(engine)
        self.start = start_vector(model)
        self.per_path, self.reused = (
            1.0,
            True,
        )  # tables are worth building only for a model that is used again

    def _each(self, name: str, value: Any) -> Distribution | Floats | None:
        """A time for every individual: one for all, one each, or a distribution."""
        if value is None:
            return None
        if is_distribution(value) or callable(value):
            return as_distribution(value)
        times = checks.vector(name, value)
        if len(times) not in (1, self.n) or not (np.isfinite(times) & (times >= 0)).all():
            raise SmpsimError(
                f"{name} must be a finite time of 0 or more, {self.n} of them, or a distribution."
            )
        return np.broadcast_to(times, self.n)

    def _check_observation(self) -> None:
        others = (self.elapsed, self.arrivals, self.visits, self.model.capacity or None)
        if self.entry is not None and any(other is not None for other in others):
            raise SmpsimError("entry cannot be combined with elapsed, arrivals, visits or a capacity.")
        if self.visits is None:
            if self.exact:
                raise SmpsimError(
                    "exact names the states whose entry is seen between visits. Give visits= too."
                )
        elif len(self.visits) < 2:
            raise SmpsimError("visits needs at least two times, such as 0,1,2.")
        elif self.arrivals is None:
            self.until = min(self.until, float(self.visits[-1]))

    def _engine(self, engine: str) -> str:
        if engine not in ("auto", "fast", "simpy", "vector"):
            raise unknown("engine", engine, ["auto", "fast", "simpy", "vector"])
        needs = {
            "a censoring hook": self.hook,
            "a capacity": self.model.capacity or None,
            "arrivals": self.arrivals,
        }
        reason = next((name for name, given in needs.items() if given is not None), None)
        if reason and engine in ("fast", "vector"):
            raise SmpsimError(f"the {engine} engine cannot run {reason}. Use the engine 'simpy' or 'auto'.")
        return "simpy" if reason else engine

    @property
    def engine(self) -> str:
        if self._named != "auto":
            return self._named
        return "simpy" if (usual := usual_engine.get()) == FIRST and self.n <= _SMALL else usual

    @property
    def block(self) -> int:
        """How many individuals are simulated together."""
        if self.model.capacity:
            return self.n
        # A large cohort has blocks to spare, and in longer ones threads wait less for the interpreter.
        most = _BLOCK[self.engine] * (2 if self.engine == "fast" and self.n > 4 * _BLOCK["fast"] else 1)
        return min(self.n, most, 1 << int(math.log2(max(_BLOCK_SOJOURNS / self.per_path, 256))))

    def check_size(self, *, streaming: bool = False) -> "Plan":
        """Refuse a run that would not end or not fit in memory."""
        horizon = self.until
        if isinstance(self.censor, Distribution):
            horizon = min(horizon, float(np.median(draw(self.censor, np.random.default_rng(0), 255))), 1e300)
        elif self.censor is not None:
            horizon = min(
                horizon,
                float(
                    self.censor[
                        : _BLOCK["simpy" if self._named == "simpy" or self.n <= _SMALL else "vector"]
                    ].mean()
                ),
            )
        self.per_path = sojourns_per_path(
            self.model, None if self.hook or (self.arrivals is not None and horizon < np.inf) else horizon
        )
        warn_if_past_risk(self.model, horizon)
        held = self.per_path * (self.block if streaming else self.n * (self.draws or 1))
        if held > self.max_sojourns or self.per_path > max(self.max_sojourns // limits.PATH_SHARE, 1):
            raise too_many(
                f"{self.n:,} paths would have about {self.per_path:.3g} sojourns each", self.max_sojourns
            )
        return self

    def entry_times(self, rng: np.random.Generator) -> Floats:
        if isinstance(self.arrivals, Distribution):
            times = np.cumsum(draw(self.arrivals, rng, self.n))
        elif self.arrivals is None:
            return (
                np.broadcast_to(0.0, self.n) if self.n > 1000 else np.zeros(self.n)
            )  # each is the quicker there
        else:
            times = self.arrivals
        if not times.min() <= min(self.until, 1e308):
            raise SmpsimError(f"nobody arrives by until = {self.until:g}. Raise it.")
        if isinstance(self.arrivals, Distribution) and times[-1] < self.until < np.inf:
            warn(
                f"the last of the n = {self.n:,} individuals arrives at {times[-1]:.6g}, so nobody arrives "
                f"from then until {self.until:g}. Raise n: those who would come too late are left out."
            )
        return times

    def cohort(self, rng: np.random.Generator, rows: slice, entry_times: Floats) -> Cohort:
        origin = entry_times[rows]
        size = len(origin)
        # Those who would arrive after the end are never seen.
        seen = slice(None) if self.arrivals is None else origin <= min(self.until, 1e308)

        def times(source: Distribution | Floats) -> Floats:
            return (draw(source, rng, size) if isinstance(source, Distribution) else source[rows])[seen]

        code = code_type(len(self.start))
        if len(self.model.start) == 1:
            initial = np.full(size, self.start.argmax(), dtype=code)
        else:
            initial = rng.choice(len(self.start), size, p=self.start).astype(code)
        covariates = {name: values[rows][seen] for name, values in self.covariates.items()}
        ids = (
            covariates.pop("id")
            if "id" in covariates
            else np.arange(rows.start + 1, rows.start + 1 + size)[seen]
        )
        origin = origin[seen]
        limit = None if self.until == np.inf else np.full(len(origin), self.until)
        if self.censor is not None:
            limit = np.minimum(origin + times(self.censor), self.until)
        elapsed = None if self.elapsed is None else times(self.elapsed)
        return Cohort(self.model, ids, initial[seen], origin, limit, elapsed, covariates)
