"""The check of a question about an individual who is in a given state at a given time."""

from collections.abc import Collection, Sequence

from smpsim import checks
from smpsim.errors import SmpsimError
from smpsim.exact.landmark import Landmark
from smpsim.model.states import State, state_code
from smpsim.numerics.arrays import Bools


def checked_landmark(
    states: Sequence[str],
    absorbing: Collection[str],
    target: Bools,
    landmark: State | None,
    since: float | None,
    elapsed: float | None,
    *,
    has_start: bool,
) -> Landmark | None:
    """The landmark of a question, if it has one."""
    if landmark is None:
        if elapsed is not None:
            raise SmpsimError(
                "elapsed= is the time already spent in a landmark's state. Give landmark= and since= too."
            )
        return None
    if since is None:
        raise SmpsimError("a landmark needs its time. Give since=.")
    state = state_code(states, landmark, "landmark state")
    if target[state] or states[state] in absorbing:
        raise SmpsimError(
            f"the landmark {states[state]!r} is the target or is absorbing, so nothing is left to predict."
        )
    if elapsed is not None and (checks.non_negative("elapsed", elapsed) > since or has_start):
        raise SmpsimError("elapsed= cannot be more than since=, and it leaves no use for start=.")
    return Landmark(state, since, elapsed)
