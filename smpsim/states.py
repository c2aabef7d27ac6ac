"""Names of states, and the graph that joins them."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from smpsim import checks, limits
from smpsim.arrays import Bools
from smpsim.errors import SmpsimError, unknown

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


def state_code(states: Sequence[str], state: Any, role: str = "state") -> int:
    name = state_name(state)
    if name not in states:
        raise unknown(role, name, states)
    return states.index(name)


def code_type(count: int) -> type[np.signedinteger[Any]]:
    """The smallest integer type that can number so many states."""
    if count > limits.STATES:
        raise SmpsimError(f"{count:,} states is past the limit of {limits.STATES}. Merge some states.")
    return np.int8 if count < 128 else np.int16


def target_mask(states: Sequence[str], absorbing: Sequence[str], target: Target) -> Bools:
    if target is None:
        names: Iterable[State] = absorbing
    else:
        names = target if isinstance(target, Iterable) and not isinstance(target, str) else [target]
    mask = np.zeros(len(states), dtype=bool)
    for name in names:
        mask[state_code(states, name, "target state")] = True
    if not mask.any():
        raise SmpsimError("no state is absorbing, so name the state to reach with target= (--target).")
    return mask


def reachable(edges: Bools, start: Bools) -> Bools:
    """The states that some chain of edges leads to from `start`, itself included."""
    seen = start
    while True:
        grown = seen | (seen @ edges)
        if (grown == seen).all():
            return seen
        seen = grown
