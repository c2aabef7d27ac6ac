"""Rows of visits, as a layout read them."""

from dataclasses import dataclass, field

from smpsim.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class VisitRows:
    """By individual and then time. `seen` is a place in `states`, followed by the keys of `either`."""

    states: tuple[str, ...]
    index: Ints  # of each visit's row in its table
    individual: Ints
    time: Floats
    seen: Ints
    exact: tuple[str, ...] = ()
    either: dict[str, tuple[str, ...]] = field(default_factory=dict)
    allow: tuple[tuple[str, str], ...] = ()
