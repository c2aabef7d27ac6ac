"""The options of `fit`, checked and resolved for each transition."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from estimators.parametric.formula import Term, label_of, parse_terms, split
from smpsim import checks
from smpsim.distributions import BY_NAME
from smpsim.errors import SmpsimError, unknown
from smpsim.model.states import State, state_code
from smpsim.paths.groups import covariate_name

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
CommonEffects: TypeAlias = Mapping[str, Allowed] | str | Iterable[str] | None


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


def check_clock(clock: object) -> None:
    if clock not in ("reset", "forward"):
        raise unknown("clock", clock, ["reset", "forward"])


def check_without_data(options: Mapping[str, object]) -> None:
    """Refuse those values of `fit`'s arguments that are wrong for any data."""
    for name, check in (("dist", candidates), ("clock", check_clock)):
        if name in options:
            given = options[name]
            for value in given.values() if isinstance(given, Mapping) else [given]:
                check(value)
    if "knots" in options:
        checks.whole("knots", options["knots"], 0)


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


@dataclass(frozen=True)
class CommonEffect:
    """A term whose effects are the same in these transitions, or in all if `pairs` is None."""

    term: str
    pairs: frozenset[Pair] | None

    def covers(self, pair: Pair | str) -> bool:
        return self.pairs is None or pair in self.pairs


class Options:
    """The arguments of `fit`. Each argument that is a field of `Choice` may be a mapping from transitions.

    `columns` are the data's covariates. `formula` has every term of the effects, under its label.
    """

    strata: Sequence[str] = ()
    common: Sequence[CommonEffect] = ()
    frailty: str | None = None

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
        columns: Collection[str] = (),
        strata: Effects = None,
        common_effect: CommonEffects = None,
        frailty: str | None = None,
    ) -> None:
        self.prob, self.robust = checks.boolean("prob", prob), checks.boolean("robust", robust)
        self.knots = checks.whole("knots", knots, 0)
        self.strata, self.frailty = column_names(strata, columns), frailty
        self.formula: dict[str, Term] = {}
        given = [(dist, "auto"), (effects, None), (clock, "reset"), (accelerated, False)]
        self._by_pair: list[dict[Any, Any]] = [
            {OTHERS: usual}
            | {key if key == OTHERS else pair_of(key, states): value for key, value in option.items()}
            if isinstance(option, Mapping)
            else {OTHERS: option}
            for option, usual in given
        ]
        self._by_pair[1] = {key: self._labels(terms, columns) for key, terms in self._by_pair[1].items()}
        self.common = self._common_effects(common_effect, states, columns)
        self.named: set[Pair] = {key for option in self._by_pair for key in option if key != OTHERS}
        self.named.update(*(common.pairs or () for common in self.common))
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
        if prob and (self.strata or frailty is not None):
            raise SmpsimError("strata and a frailty act on the hazards of a race. Leave out prob=True.")

    def _labels(self, given: Effects, columns: Collection[str]) -> list[str]:
        """The labels of the terms in a formula, which are added to `formula`. a:b and b:a share one."""
        labels = []
        for term in parse_terms(given, columns):
            same = (label for label, known in self.formula.items() if set(known) == set(term))
            labels.append(next(same, label_of(term)))
            self.formula.setdefault(labels[-1], term)
        return labels

    def _common_effects(
        self, given: CommonEffects, states: Sequence[str], columns: Collection[str]
    ) -> list[CommonEffect]:
        if isinstance(given, Mapping):
            entries = list(given.items())
        else:
            entries = [
                _term_and_transitions(text) for text in ([given] if isinstance(given, str) else given or ())
            ]
        found: list[CommonEffect] = []
        for terms, transitions in entries:
            pairs = None
            if transitions is not None and transitions != OTHERS:
                pairs = frozenset(pair_of(transition, states) for transition in names_in(transitions))
                if len(pairs) < 2:
                    raise SmpsimError(
                        f"a common effect of {terms} needs two or more transitions, as in {terms}=1:3,2:3."
                    )
            for label in self._labels(terms, columns):
                earlier = [common.pairs for common in found if common.term == label]
                if any(pairs is None or others is None or pairs & others for others in earlier):
                    raise SmpsimError(
                        f"a transition is in two common effects of {label}. Join them into one."
                    )
                found.append(CommonEffect(label, pairs))
        return found

    def of(self, pair: Pair | str) -> Choice:
        """The options of the transition `pair`, or of all unnamed transitions for "*"."""
        dist, effects, clock, accelerated = (option.get(pair, option[OTHERS]) for option in self._by_pair)
        check_clock(clock)
        shared = [common.term for common in self.common if common.covers(pair)]
        names = tuple(dict.fromkeys([*names_in(effects), *shared]))
        if accelerated and names and dist == "cox":
            raise SmpsimError(
                "cox has no accelerated form. Leave out accelerated=True, or name a distribution."
            )
        return Choice(candidates(dist), names, clock, checks.boolean("accelerated", accelerated))

    def shared_with(self, pair: Pair) -> dict[str, CommonEffect]:
        """The transition's terms that have common effects."""
        return {common.term: common for common in self.common if common.covers(pair)}

    def check_common(self, pairs: Sequence[Pair]) -> None:
        """Refuse a common effect that these transitions cannot share."""
        for common in self.common:
            choices = [self.of(pair) for pair in pairs if common.covers(pair)]
            if len(choices) < 2:
                raise SmpsimError(
                    f"a common effect needs two or more transitions, and there is one. Put {common.term} in "
                    "effects=, and leave out common_effect=."
                )
            if len({choice.accelerated for choice in choices}) > 1:
                raise SmpsimError(
                    f"the common effect of {common.term} cannot be both a hazard ratio and a time ratio. "
                    f"Give "
                    "its transitions the same accelerated=."
                )


def column_names(given: Effects, columns: Collection[str]) -> list[str]:
    """The columns in a list, or in text with commas between them."""
    texts = [given] if isinstance(given, str) else given or ()
    names = [name for text in texts for name in ([text] if text in columns else names_in(text))]
    return list(dict.fromkeys(covariate_name(dict.fromkeys(columns), name) for name in names))


def _term_and_transitions(text: str) -> tuple[str, Allowed]:
    """The two sides of "TERM=1:3,2:3". With no transitions, the effect is common to all."""
    term, *rest = split(text, "=")
    return term, "=".join(rest) if rest else None
