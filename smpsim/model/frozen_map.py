"""The mapping inside our immutable values."""

from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

_V = TypeVar("_V")


class FrozenMap(Mapping[str, _V], Generic[_V]):
    """A read-only mapping that, unlike MappingProxyType, pickles and hashes."""

    def __init__(self, items: Mapping[str, _V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> _V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)
