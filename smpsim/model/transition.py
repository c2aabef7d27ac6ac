"""A transition between two states."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from smpsim import checks
from smpsim.distributions.adapters import DistributionLike, as_distribution
from smpsim.distributions.base import Distribution, sampling_only
from smpsim.distributions.discrete import Immediate
from smpsim.distributions.tables import from_table
from smpsim.distributions.varying import Varying
from smpsim.errors import SmpsimError, located, unknown
from smpsim.model.frozen_map import FrozenMap
from smpsim.model.states import State, state_name
from smpsim.model.variables import Formula, as_formula, parsed

NAMED_CLOCKS = ("reset", "forward")
_OPTIONAL_FORMULAS = ("hazard_ratio", "when", "speed", "priority")


@dataclass(frozen=True, init=False)
class Transition:
    """A way from one state to another.

    With `prob`, the destination is chosen first. Without it, the transitions out of a state race and the
    shortest sojourn wins; at a tie, the one listed first. The hazard is ``hazard_ratio * speed * h(clock)``,
    where h is the hazard of `sojourn`. Text in place of a number is an expression.

    Parameters
    ----------
    source, dest : str or int
        The states.
    sojourn : Distribution, optional
        The distribution of the time until the transition: ours, SciPy's, or a function ``(rng, size)``. Its
        parameters may be expressions. Without it, the transition happens as soon as `when` holds.
    prob : float or str, optional
        The probability of this destination.
    effects : mapping, optional
        In a race, covariates and their log hazard ratios. ``"group[B]"`` is the category B of `group`.
    clock : str or float, default "reset"
        In a race, what the hazard's clock shows on entry to `source`: 0 for "reset", the time since the
        individual's start for "forward", or the value of an expression such as "age + time".
    accelerated : bool, default False
        The effects are log time ratios: they stretch the times, and do not multiply the hazard.
    centre : mapping, optional
        The covariates at which the sojourn is `sojourn`; by default 0.
    hazard_ratio : float or str, optional
        In a race, a factor on the hazard, worked out on entry.
    when : str, optional
        The clock runs only while this condition holds.
    speed : float or str, optional
        How fast the clock runs.
    sets : mapping, optional
        New values for variables when the transition happens, all worked out from the old values.
    needs : str, optional
        In a system, the clock runs only while the individual holds a unit of this resource.
    priority : float or str, optional
        With `needs`: lower numbers are served first. By default 0.
    stratum : str, optional
        A category such as ``"site[B]"``, or another term that is 0 or 1. Only those in it have this
        transition, so each stratum can have its own `sojourn`.

    Examples
    --------
    >>> from smpsim import Exponential
    >>> print(Transition("up", "down", Exponential(rate=2), effects={"hot": 0.7}))
    up -> down  Exponential(rate=2.0)  effects={'hot': 0.7}
    >>> print(Transition("ill", "ill", Exponential(rate="1 + n"), sets={"n": "n + 1"}))
    ill -> ill  Exponential(rate='1 + n')  sets={'n': 'n + 1'}
    """

    source: str
    dest: str
    sojourn: Distribution
    prob: Formula | None = None
    effects: Mapping[str, float] = field(default=FrozenMap({}))
    clock: Formula = "reset"
    accelerated: bool = False
    centre: Mapping[str, float] = field(default=FrozenMap({}))
    hazard_ratio: Formula | None = None
    when: Formula | None = None
    speed: Formula | None = None
    sets: Mapping[str, Formula] = field(default=FrozenMap({}))
    needs: str | None = None
    priority: Formula | None = None
    stratum: str | None = None

    def __init__(
        self,
        source: State,
        dest: State,
        sojourn: DistributionLike | Mapping[str, object] | None = None,
        *,
        prob: float | str | None = None,
        effects: Mapping[str, float] | None = None,
        clock: str | float = "reset",
        accelerated: bool = False,
        centre: Mapping[str, float] | None = None,
        hazard_ratio: float | str | None = None,
        when: str | bool | float | None = None,
        speed: float | str | None = None,
        sets: Mapping[str, float | str] | None = None,
        needs: str | None = None,
        priority: float | str | None = None,
        stratum: str | None = None,
    ) -> None:
        checks.store(self, source=state_name(source), dest=state_name(dest), stratum=stratum)
        with located(f"transition {label(self)}"):
            if needs is not None and not isinstance(needs, str):
                raise SmpsimError(f"needs must be the name of one resource, not {needs!r}.")
            if stratum is not None and (not isinstance(stratum, str) or prob is not None):
                raise SmpsimError('stratum must be a category, such as "site[B]", in a race with no prob.')
            optional = zip(_OPTIONAL_FORMULAS, (hazard_ratio, when, speed, priority), strict=True)
            updates = checks.mapping("sets", sets, '{relapses = "relapses + 1"}')
            checks.store(
                self,
                sojourn=_as_sojourn(sojourn),
                prob=None if prob is None else _not_negative("prob", prob),
                clock=_not_negative("clock", clock),
                sets=FrozenMap({str(name): as_formula(f"sets {name}", new) for name, new in updates.items()}),
                needs=needs,
                **{key: None if value is None else as_formula(key, value) for key, value in optional},
            )
            self._store_effects(effects, accelerated, centre)
            self._check_combination()

    def _store_effects(self, effects: object, accelerated: object, centre: object) -> None:
        if not isinstance(accelerated, bool | np.bool_):
            raise SmpsimError(f"accelerated must be true or false, not {accelerated!r}.")
        given = checks.mapping("effects", effects, "{treated = -0.5}")
        log_ratios = {str(term): checks.finite(f"the effect of {term}", x) for term, x in given.items()}
        centres = checks.mapping("centre", centre, "{age = 60}")
        strangers = [term for term in centres if term not in log_ratios]
        if strangers:
            raise unknown("effect in centre", strangers[0], log_ratios)
        checks.store(
            self,
            effects=FrozenMap(log_ratios),
            accelerated=bool(accelerated and log_ratios),
            centre=FrozenMap(
                {term: checks.finite(f"the centre of {term}", x) for term, x in centres.items()}
            ),
        )

    def _check_combination(self) -> None:
        for key in ("hazard_ratio", "speed"):
            if getattr(self, key) is not None:
                _not_negative(key, getattr(self, key))
        acts_on_hazard = self.effects or self.clock != "reset" or self.hazard_ratio is not None
        if isinstance(self.sojourn, Immediate) and (acts_on_hazard or self.speed is not None):
            raise SmpsimError(
                "it has no sojourn, so it is immediate, and effects, clock, hazard_ratio and speed have "
                "nothing to act on. Give it a sojourn, or remove them."
            )
        if acts_on_hazard and self.prob is not None:
            raise SmpsimError("effects, clocks and hazard ratios act on a race. Remove prob.")
        if acts_on_hazard and not self.sojourn.solvable:
            raise sampling_only(self.sojourn)
        if self.priority is not None and self.needs is None:
            raise SmpsimError("priority orders the queue for a resource. Give needs too, or remove priority.")
        for key, text in expressions_of(self):
            with located(key):
                parsed(text)

    def __str__(self) -> str:
        details = [label(self), repr(self.sojourn)]
        if self.prob is not None:
            details.append(f"prob={self.prob!r}" if isinstance(self.prob, str) else f"prob={self.prob:.6g}")
        for key in ("effects", "accelerated", "centre", "clock", *_OPTIONAL_FORMULAS, "sets", "needs"):
            if getattr(self, key) != getattr(Transition, key):
                details.append(f"{key}={getattr(self, key)!r}")
        return "  ".join(details)


def _as_sojourn(given: object) -> Distribution:
    if given is None:
        return Immediate(value=0)
    return as_distribution(from_table(given) if isinstance(given, Mapping) else given)


def _not_negative(key: str, given: object) -> Formula:
    return as_formula(key, given) if isinstance(given, str) else checks.non_negative(key, given)


def label(transition: Transition) -> str:
    ends = f"{transition.source} -> {transition.dest}"
    return f"{ends} in {transition.stratum}" if transition.stratum else ends


def expressions_of(transition: Transition) -> Iterator[tuple[str, str]]:
    """Each expression of a transition, with the key that holds it."""
    if isinstance(transition.sojourn, Varying):
        yield from ((f"sojourn {key}", text) for key, text in transition.sojourn.texts())
    if isinstance(transition.clock, str) and transition.clock not in NAMED_CLOCKS:
        yield "clock", transition.clock
    for key in ("prob", *_OPTIONAL_FORMULAS):
        if isinstance(text := getattr(transition, key), str):
            yield key, text
    yield from ((f"sets {name}", text) for name, text in transition.sets.items() if isinstance(text, str))


def is_plain(transition: Transition) -> bool:
    """Whether the transition is that of an ordinary semi-Markov model, with or without covariates."""
    return (
        not isinstance(transition.sojourn, Varying | Immediate)
        and not isinstance(transition.prob, str)
        and transition.clock in NAMED_CLOCKS
        and all(getattr(transition, key) is None for key in (*_OPTIONAL_FORMULAS, "needs"))
        and not transition.sets
    )


def probability(transition: Transition) -> float:
    """The `prob` of a transition if it is a number, and otherwise 0."""
    return 0.0 if isinstance(transition.prob, str) else transition.prob or 0.0
