"""Check the names that a model's expressions read, when the model is built."""

import difflib
from collections.abc import Collection, Iterable, Mapping

from smpsim.errors import SmpsimError, located, unknown
from smpsim.model.transition import NAMED_CLOCKS, Transition, expressions_of, label
from smpsim.model.variables import RewardRule, Value, expressions_in, parsed

_WHERE_ALLOWED = {
    "time": "time cannot be used here, since this is not worked out as time passes. A transition with a "
    "fixed sojourn can set a variable at a given time.",
    "sojourn": "sojourn is known only when a transition happens, in sets and in a reward's amounts.",
    "clock": "clock is known only when a transition happens, in sets.",
}


class NameCheck:
    """Checks expressions against the declared names, and collects the covariates that they need.

    A name that is declared nowhere is taken to be a covariate, if `covariates_allowed`, unless it is so like
    a declared name that it is more likely a slip.
    """

    def __init__(
        self,
        parameters: Mapping[str, Value],
        variables: Mapping[str, Value],
        others: Collection[str],
        *,
        covariates_allowed: bool,
    ) -> None:
        both = [name for name in parameters if name in variables]
        if both:
            raise SmpsimError(f"{both[0]} is both a parameter and a variable. Rename one of them.")
        self.parameters, self.variables, self.others = parameters, variables, others
        self.known = [*parameters, *variables, *others]
        self.covariates_allowed = covariates_allowed
        self.covariates: dict[str, None] = {}

    def expression(self, text: str, special: Collection[str] = ()) -> None:
        """`special` holds those of time, sojourn and clock that may be used."""
        expression = parsed(text)
        for name in expression.names:
            if name in special:
                continue
            if name in _WHERE_ALLOWED:
                raise SmpsimError(f'in the expression "{text}", {_WHERE_ALLOWED[name]}')
            if name in self.parameters or name in self.variables:
                continue
            known = [*self.known, *special]
            like = difflib.get_close_matches(
                name.casefold(), [other.casefold() for other in known], cutoff=0.72
            )
            if name not in self.others and (like or not self.covariates_allowed):
                cure = " If it is a covariate, declare it under variables." if self.covariates_allowed else ""
                raise SmpsimError(
                    f'in the expression "{text}", there is an {unknown("name", name, known)} Text needs '
                    f"its own quotes, as in \"'{name}'\".{cure}"
                )
            self.covariates[name] = None

    def declarations(self, outer_parameters: Collection[str] = ()) -> None:
        """A parameter may use the parameters before it, and a variable the variables before it too."""
        earlier = list(outer_parameters)
        for kind, values in (("parameter", self.parameters), ("variable", self.variables)):
            for name, value in values.items():
                with located(f"{kind} {name}"):
                    for text in expressions_in(value):
                        self._declaration(kind, text, earlier)
                earlier.append(name)

    def _declaration(self, kind: str, text: str, earlier: list[str]) -> None:
        for used in parsed(text).names:
            if used not in earlier and (used in self.parameters or used in self.variables):
                raise SmpsimError(f"it uses {used}, which has no value yet. Declare that before it.")
            if used not in earlier and kind == "parameter":
                raise SmpsimError(f"it uses an {unknown('parameter', used, earlier)}")
        self.expression(text)

    def transitions(self, transitions: Iterable[Transition], settable: Collection[str]) -> None:
        for transition in transitions:
            with located(f"transition {label(transition)}"):
                clock = transition.clock
                is_word = isinstance(clock, str) and clock.isalpha()
                if (
                    is_word
                    and clock not in (*NAMED_CLOCKS, *self.known, "time")
                    and _is_like_a_clock(str(clock))
                ):
                    raise unknown("clock", clock, NAMED_CLOCKS)
                for name in transition.sets:
                    if name not in settable:
                        raise SmpsimError(
                            f"sets names an {unknown('variable', name, settable)} Declare it under variables."
                        )
                for key, text in expressions_of(transition):
                    with located(key):
                        self.expression(text, _special_names(key))

    def rewards(self, rewards: Mapping[str, RewardRule], *, in_rates: Collection[str]) -> None:
        for name, rule in rewards.items():
            with located(f"reward {name}"):
                for table, special in ((rule.states, in_rates), (rule.transitions, ("time", "sojourn"))):
                    for key, paid in table.items():
                        with located(key):
                            for text in expressions_in(paid):
                                self.expression(text, special)
                with located("discount"):
                    for text in expressions_in(rule.discount):
                        parsed(text).check_names(self.parameters)


def _is_like_a_clock(word: str) -> bool:
    usual = [*NAMED_CLOCKS, "backward", "calendar", "markov"]
    return bool(difflib.get_close_matches(word.casefold(), usual, cutoff=0.7))


def _special_names(key: str) -> tuple[str, ...]:
    if key.startswith("sets "):
        return "time", "sojourn", "clock"
    return () if key in ("when", "speed") else ("time",)
