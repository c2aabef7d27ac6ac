"""The options of `fit`, checked and resolved for each transition."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from smpsim import checks
from smpsim.distributions import BY_NAME
from smpsim.errors import SmpsimError, unknown
from smpsim.model.states import State, state_code

FAMILIES = [name for name, family in BY_NAME.items() if hasattr(family, "from_coordinates")]
_AUTO = [name for name in FAMILIES if name != "gengamma"]  # it holds three of the others
OTHERS = "*"  # in a mapping, the transitions that it does not name
ONLY_FOR_VISITS = 'allow= is for visits, and these were read as exact times. Give read_as="visits".'
Pair = tuple[int, int]
T = TypeVar("T")
TransitionName: TypeAlias = str | tuple[State, State]  # "from:to", or (from, to)
PerTransition: TypeAlias = T | Mapping[str, T] | Mapping[tuple[State, State], T] | Mapping[TransitionName, T]
FamilyName: TypeAlias = str | type  # a built-in family's name, or a user's class
Effects: TypeAlias = str | Iterable[str] | None
Allowed: TypeAlias = str | Iterable[TransitionName] | None


def candidates(dist: object) -> list[FamilyName]:
    """The families to try for a value of `dist`: built-in ones by name, or a user's class."""
    if isinstance(dist, type) and hasattr(dist, "from_coordinates") and hasattr(dist, "log_density"):
        return [next((name for name, known in BY_NAME.items() if known is dist), dist)]
    if not isinstance(dist, str):
        raise SmpsimError(
            f"dist must be a name, or a class with log_density and from_coordinates, not {dist!r}."
        )
    if dist not in (known := [*FAMILIES, "spline", "cox", "auto"]):
        raise unknown("distribution to fit", dist, known)
    return list(_AUTO) if dist == "auto" else [dist]


def class_of(family: FamilyName) -> type:
    return BY_NAME[family] if isinstance(family, str) else family


def name_of(family: FamilyName) -> str:
    return str(getattr(family, "__name__", family))


def pair_of(given: object, states: Sequence[str]) -> Pair:
    """The state numbers of a transition given as (from, to) or "from:to". A state's name may hold a colon."""
    ends = given
    if isinstance(given, str):
        cuts = [
            (given[:at].strip(), given[at + 1 :].strip()) for at, letter in enumerate(given) if letter == ":"
        ]
        ends = next((cut for cut in cuts if set(cut) <= set(states)), cuts[0] if cuts else ())
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise SmpsimError(f"a transition is a pair (from, to), or 'from:to', not {given!r}.")
    j, k = (state_code(states, end, f"state in the transition {ends[0]} -> {ends[1]}:") for end in ends)
    return j, k


def names_in(given: str | Iterable[T] | None) -> Sequence[str | T]:
    """The items of a list, or of text with commas between them."""
    if isinstance(given, str):
        return [part.strip() for part in given.split(",") if part.strip()]
    return [] if given is None else list(given)


@dataclass(frozen=True)
class Choice:
    """The options of one transition."""

    families: Sequence[FamilyName]
    effects: tuple[str, ...]
    clock: str
    accelerated: bool


class Options:
    """The arguments of `fit`. Each argument that is a field of `Choice` may be a mapping from transitions."""

    def __init__(
        self,
        states: Sequence[str],
        *,
        dist: PerTransition[FamilyName],
        effects: PerTransition[Effects] = None,
        clock: PerTransition[str] = "reset",
        accelerated: PerTransition[bool] = False,
        prob: bool = False,
        knots: int = 2,
        robust: bool = False,
    ) -> None:
        self.prob, self.knots, self.robust = prob, checks.whole("knots", knots, 0), robust
        given = [(dist, "auto"), (effects, None), (clock, "reset"), (accelerated, False)]
        self._by_pair: list[dict[Any, Any]] = [
            {OTHERS: usual}
            | {key if key == OTHERS else pair_of(key, states): value for key, value in option.items()}
            if isinstance(option, Mapping)
            else {OTHERS: option}
            for option, usual in given
        ]
        self.named: set[Pair] = {key for option in self._by_pair for key in option if key != OTHERS}
        choices = [self.of(OTHERS), *map(self.of, sorted(self.named))]
        self.columns = list(dict.fromkeys(name for choice in choices for name in choice.effects))
        if prob and (
            self.columns
            or robust
            or any(choice.clock == "forward" or choice.families[0] in ("cox", "spline") for choice in choices)
        ):
            raise SmpsimError(
                "effects, forward clocks, robust, cox and spline are for a race. Leave out prob=True."
            )

    def of(self, pair: Pair | str) -> Choice:
        """The options of the transition `pair`, or of all unnamed transitions for "*"."""
        dist, effects, clock, accelerated = (option.get(pair, option[OTHERS]) for option in self._by_pair)
        if clock not in ("reset", "forward"):
            raise unknown("clock", clock, ["reset", "forward"])
        names = tuple(dict.fromkeys(map(str, names_in(effects))))
        if accelerated and names and dist == "cox":
            raise SmpsimError(
                "cox has no accelerated form. Leave out accelerated=True, or name a distribution."
            )
        return Choice(candidates(dist), names, clock, bool(accelerated))
