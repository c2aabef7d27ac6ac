"""The options for reading a table of paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from smpsim.errors import SmpsimError, unknown
from smpsim.model.states import state_name


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_paths` that the layouts heed, each in one form."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    read_as: str | None = None
    censored: tuple[str, ...] = ()
    event: tuple[str, ...] = ()
    unit: str | None = None
    date_order: str | None = None
    delayed_entry: bool = False
    own_clock: bool = False
    window: tuple[Any, ...] = ()
    reach: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    first: str | None = None
    exact: tuple[str, ...] = ()
    either: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    cluster: str | None = None
    weights: str | None = None
    in_service: bool = False
    new: bool = False
    merge_overlaps: bool = False
    ties: str | None = None

    def __post_init__(self) -> None:
        if self.delayed_entry and self.own_clock:
            raise SmpsimError("give only one of delayed_entry=True and own_clock=True.")
        if self.in_service and self.new:
            raise SmpsimError("give only one of in_service=True and new=True.")
        if self.ties not in (None, "order", "last"):
            raise unknown("rule for ties", self.ties, ["order", "last"])

    def given(self) -> list[str]:
        """The names of the options that the user set."""
        return [option.name for option in fields(self) if getattr(self, option.name)]


def as_list(given: object) -> tuple[Any, ...]:
    """A list, or text with commas between its items."""
    if given is None:
        return ()
    if isinstance(given, str):
        return tuple(part.strip() for part in given.split(","))
    return tuple(given) if isinstance(given, list | tuple | set) else (given,)


def as_lists(name: str, given: Any, example: str) -> dict[str, tuple[str, ...]]:
    """The option `name` as a mapping to lists. It may be given as texts such as "2=prtime,prstat"."""
    if given is not None and not isinstance(given, Mapping):
        pairs = [str(text).partition("=") for text in ([given] if isinstance(given, str) else given)]
        given = {key: values for key, _, values in pairs}
    lists = {
        state_name(key): tuple(map(state_name, (value for value in as_list(values) if value != "")))
        for key, values in (given or {}).items()
    }
    if not all(lists.values()):
        raise SmpsimError(f"{name} takes {example}.")
    return lists
