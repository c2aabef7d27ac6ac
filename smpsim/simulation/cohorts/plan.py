"""A simulation's options, checked once, and the individuals that they describe."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from smpsim import checks, limits
from smpsim.distributions.adapters import DistributionLike, as_distribution, is_distribution
from smpsim.distributions.base import Distribution, draw
from smpsim.errors import SmpsimError, unknown, warn
from smpsim.files.covariates import CovariateSource, with_settings
from smpsim.model.binding import bind
from smpsim.model.first_values import first_columns
from smpsim.model.model import Model, changed, exits_by_state, has_memory, start_vector
from smpsim.model.overrides import Literal
from smpsim.model.states import Target, code_type, target_names
from smpsim.model.uncertainty import warn_if_past_risk
from smpsim.numerics.arrays import Floats
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.forecast import sojourns_per_path, too_many
from smpsim.simulation.cohorts.hooks import Hook
from smpsim.simulation.engines import ENGINES, FIRST, NEWEST, usual_engine

Times: TypeAlias = ArrayLike | DistributionLike  # one time for all, one each, or a distribution

# Individuals. A NumPy call on so many is long enough for threads to overlap; Python objects take more room.
_BLOCK = {"fast": 2**17, "vector": 2**17, "compiled": 2**17, "simpy": 2**13}
_BLOCK_SOJOURNS = 2**21
_SMALL = 50  # individuals: with so few, a step in NumPy can cost more than it saves
_FEW_WITH_MEMORY = 8  # individuals: so few are quicker one at a time


def _warn_of_stopped_exits(model: Model) -> None:
    for state in model.capacity:
        exits = exits_by_state(model)[model.states.index(state)]
        if len(exits) > 1:
            warn(
                f"{state!r} has a capacity and {len(exits)} ways out. None of them can happen while an "
                "individual waits for a place, so nobody dies or gives up in the queue. For that, write a "
                "system, with needs on the transition that takes a place."
            )


class Plan:
    """The arguments of `simulate`, ready to be run with any seed."""

    def __init__(
        self,
        model: Model,
        n: int,
        *,
        until: float | None = None,
        censor: Times | Hook | None = None,
        engine: str = "auto",
        covariates: CovariateSource | None = None,
        elapsed: Times | None = None,
        arrivals: Times | None = None,
        max_sojourns: int = limits.SOJOURNS,
        entry: Times | None = None,
        visits: ArrayLike | None = None,
        exact: Target = None,
        draws: int | None = None,
        set: Mapping[str, Literal] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise SmpsimError(f"model must be a Model, not {model!r}. read_model(file) loads one.")
        self.n = checks.whole("n", n)
        self.until = np.inf if until is None or until == np.inf else checks.non_negative("until", until)
        self.max_sojourns = checks.whole("max_sojourns", max_sojourns)
        self.model, self.covariates = with_settings(model, covariates, set, self.n)
        self.bound = (
            bind(self.model, self.covariates) if has_memory(self.model) or engine == "compiled" else None
        )
        self.hook: Hook | None = None
        if callable(censor) and not is_distribution(censor):
            self.hook, censor = censor, None  # type: ignore[assignment]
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
        if self.draws and ("draw" in self.covariates or "draw" in model.variables):
            raise SmpsimError("draws adds the column 'draw', and there is one already. Rename it.")
        self._named = self._checked_engine(engine)
        self.start = start_vector(model)
        self.reused = True  # tables are worth building only for a model that is used again
        self._horizon: float | None = None
        self._known_per_path: float | None = 1.0  # until the size is checked

    def _each(self, name: str, value: object) -> Distribution | Floats | None:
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

    def _checked_engine(self, engine: str) -> str:
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        beyond = {"a capacity": self.model.capacity or None}
        if engine == "compiled":
            beyond |= {"a censoring hook": self.hook, "elapsed": self.elapsed}  # type: ignore[dict-item]
        reasons = [name for name, given in beyond.items() if given is not None]
        if reasons and engine not in ("auto", "simpy"):
            raise SmpsimError(
                f"the {engine} engine cannot run {reasons[0]}. Use the engine 'simpy' or 'auto'."
            )
        return "simpy" if self.model.capacity else engine

    @property
    def is_free(self) -> bool:
        """Whether no promise fixes how this plan turns a seed into paths."""
        return self._named == "auto" and usual_engine.get() == NEWEST

    @property
    def engine(self) -> str:
        if self._named != "auto":
            return self._named
        if self.is_free:
            few = (self.hook and self.n <= _SMALL) or (self.bound and self.n <= _FEW_WITH_MEMORY)
            return "simpy" if few else "fast"
        usual = usual_engine.get()  # a released result folder keeps the choices of its release
        if self.hook or self.arrivals is not None or (usual == FIRST and self.n <= _SMALL):
            return "simpy"
        return usual

    @property
    def per_path(self) -> float:
        """About how many sojourns a path has.

        It sets the sizes of blocks and buffers, and so decides the paths of a seed. A named engine therefore
        keeps the slow, exact forecast that it was released with.
        """
        if self._known_per_path is not None:
            return self._known_per_path
        quick = self.is_free or (self.engine != "fast" and self.n <= 256)
        return sojourns_per_path(self.model, self._horizon, quick=quick)

    def with_forecast(self, per_path: float) -> "Plan":
        """The same plan, with `per_path` taken as known."""
        return changed(self, _known_per_path=per_path)

    @property
    def block(self) -> int:
        """How many individuals are simulated together."""
        if self.model.capacity:
            return self.n
        # A large cohort has blocks to spare, and in longer ones threads wait less for the interpreter.
        engine = self.engine
        most = _BLOCK[engine] * (2 if engine == "fast" and self.n > 4 * _BLOCK["fast"] else 1)
        if self.hook:
            most = _BLOCK["simpy"]
        return block_size(min(self.n, most), self.per_path)

    def check_size(self, *, streaming: bool = False) -> "Plan":
        """Refuse a run that would not end or would not fit in memory."""
        horizon = self.until
        if isinstance(self.censor, Distribution):
            horizon = min(horizon, float(np.median(draw(self.censor, np.random.default_rng(0), 255))), 1e300)
        elif self.censor is not None:
            on_simpy = self._named == "simpy" or self.n <= _SMALL or self.arrivals is not None
            horizon = min(horizon, float(self.censor[: _BLOCK["simpy" if on_simpy else "vector"]].mean()))
        is_unknown = self.hook or (self.arrivals is not None and horizon < np.inf)
        self._horizon, self._known_per_path = None if is_unknown else horizon, None
        per_path = self.per_path
        warn_if_past_risk(self.model, horizon)
        held = per_path * (self.block if streaming else self.n * (self.draws or 1))
        if held > self.max_sojourns or per_path > max(self.max_sojourns // limits.PATH_SHARE, 1):
            raise too_many(
                f"{self.n:,} paths would have about {per_path:.3g} sojourns each", self.max_sojourns
            )
        return self

    def entry_times(self, rng: np.random.Generator) -> Floats:
        if isinstance(self.arrivals, Distribution):
            times = np.cumsum(draw(self.arrivals, rng, self.n))
        elif self.arrivals is None:
            return np.broadcast_to(0.0, self.n) if self.n > 1000 else np.zeros(self.n)  # whichever is quicker
        else:
            times = self.arrivals
        if not times.min() <= min(self.until, 1e308):
            raise SmpsimError(f"nobody arrives by until = {self.until:g}. Raise it.")
        if isinstance(self.arrivals, Distribution) and times[-1] < self.until < np.inf:
            warn(
                f"with n = {self.n:,}, the last individual arrives at {times[-1]:.6g}, so nobody arrives "
                f"from then until {self.until:g}. Raise n: those who would come too late are left out."
            )
        return times

    def cohort(
        self,
        rng: np.random.Generator,
        rows: slice,
        entry_times: Floats,
        shared: Mapping[str, Floats] | None = None,
    ) -> Cohort:
        """The individuals in `rows`. `shared` has the variables that were drawn for all of them together."""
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
        if "id" in covariates:
            ids = covariates.pop("id")
        else:
            ids = np.arange(rows.start + 1, rows.start + 1 + size)[seen]
        origin = origin[seen]
        limit = None if self.until == np.inf else np.full(len(origin), self.until)
        if self.censor is not None:
            limit = np.minimum(origin + times(self.censor), self.until)
        elapsed = None if self.elapsed is None else times(self.elapsed)
        columns = {}
        if self.bound is not None:
            given = {
                name: values[rows][seen] for name, values in {**self.bound.given, **(shared or {})}.items()
            }
            columns = first_columns(self.bound, given, ids, rng.integers(2**63, size=2).tolist())
        return Cohort(
            self.model, ids, initial[seen], origin, limit, elapsed, covariates, None, self.bound, columns
        )


def block_size(most: int, per_path: float) -> int:
    """At most `most` individuals, and few enough that a block's sojourns take little memory."""
    return min(most, 1 << int(math.log2(max(_BLOCK_SOJOURNS / per_path, 256))))
