"""Names of states, and their codes."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from smpsim import checks, limits
from smpsim.errors import SmpsimError, unknown
from smpsim.numerics.arrays import Bools

State: TypeAlias = str | int
Target: TypeAlias = State | Iterable[State] | None
CENSORED = -1  # the destination of a sojourn whose end was not seen


def state_name(state: Any) -> str:
    """A state's name is text, so 1, 1.0 and "1" are one state."""
    if checks.is_number(state):
        return str(int(state)) if checks.finite("a state's name", state) == int(state) else str(state)
    if not isinstance(state, str) or not state.strip():
        raise SmpsimError(f"a state's name must be text or a number, not {state!r}.")
    return state.strip()


def plain_name(text: str) -> str:
    """One spelling for names that print alike: accents composed, and letters of their usual width.

    NFKC alone would go too far, and make x² into x2.
    """
    if text.isascii():
        return text
    alike = ("<wide>", "<narrow>", "<noBreak>")
    letters = (
        unicodedata.normalize("NFKC", c) if unicodedata.decomposition(c).startswith(alike) else c
        for c in text
    )
    return unicodedata.normalize("NFC", "".join(letters))


def state_code(states: Sequence[str], state: Any, role: str = "state") -> int:
    name = state_name(state)
    if name in states:
        return states.index(name)
    plain = [plain_name(known) for known in states]
    if plain_name(name) in plain:
        return plain.index(plain_name(name))
    raise unknown(role, state_name(state), states)


def state_members(states: Sequence[str], name: str) -> Bools:
    """The states that a name stands for. A + joins them, unless the whole is a state's name."""
    parts = [name] if name in states else name.split("+")
    return np.isin(np.arange(len(states)), [state_code(states, part) for part in parts])


def code_type(count: int) -> type[np.signedinteger[Any]]:
    """The smallest integer type that can number so many states."""
    if count > limits.STATES:
        raise SmpsimError(f"{count:,} states is past the limit of {limits.STATES}. Merge some states.")
    return np.int8 if count < 128 else np.int16


def target_names(absorbing: Sequence[str], target: Target) -> tuple[str, ...]:
    if target is None:
        return tuple(absorbing)
    return tuple(
        map(state_name, target if isinstance(target, Iterable) and not isinstance(target, str) else [target])
    )


def target_mask(
    states: Sequence[str], absorbing: Sequence[str], target: Target, *, needed: bool = True
) -> Bools:
    mask = np.zeros(len(states), dtype=bool)
    names = target_names(absorbing, target)
    for name in names:
        mask[state_code(states, name, "target state")] = True
    if needed and not names:
        raise SmpsimError("no state is absorbing, so name the state to reach with target=.")
    return mask
