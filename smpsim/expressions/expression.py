"""An expression: its text, its tree, and what can be asked of it."""

from collections.abc import Collection, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smpsim.errors import SmpsimError, unknown
from smpsim.expressions import kinds, on_arrays
from smpsim.expressions.parsing import parse
from smpsim.expressions.texts import TextCodes, distinct_texts, holds_text
from smpsim.expressions.tree import Constant, Name, Node, leaves
from smpsim.numerics.arrays import Floats


@dataclass(frozen=True)
class Expression:
    """A formula in a small subset of Python's syntax. It is checked at once, and never run as Python.

    Examples
    --------
    >>> Expression("age >= 60 and arm == 'new'").evaluate({"age": [70, 50, np.nan], "arm": "new"})
    array([ 1.,  0., nan])
    """

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise SmpsimError(f'an expression must be text, such as "age > 60", not {self.text!r}.')
        self.tree  # noqa: B018 (parsing now reports a fault where the expression is written)

    def __str__(self) -> str:
        return self.text

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except SmpsimError as error:
            shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
            raise SmpsimError(f'in the expression "{shown}", {error}') from None

    @cached_property
    def tree(self) -> Node:
        """The syntax tree."""
        with self._named_in_errors():
            return parse(self.text)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that the expression reads, in order of first use."""
        return tuple(dict.fromkeys(leaf.name for leaf in leaves(self.tree) if isinstance(leaf, Name)))

    @cached_property
    def texts(self) -> tuple[str, ...]:
        """The quoted texts in the expression."""
        constants = (leaf.value for leaf in leaves(self.tree) if isinstance(leaf, Constant))
        return tuple(value for value in constants if isinstance(value, str))

    def check_names(self, known: Collection[str]) -> None:
        """Raise an error, with the nearest known name, if the expression reads any other."""
        strangers = [name for name in self.names if name not in known]
        if strangers:
            with self._named_in_errors():
                raise SmpsimError(
                    f"there is an {unknown('name', strangers[0], known)} If it is text, put it in quotes."
                )

    def is_text(self, text_names: Container[str]) -> bool:
        """Whether the value is text, given the names that hold text. Raises an error at a mismatch."""
        with self._named_in_errors():
            return kinds.is_text(self.tree, text_names)

    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats | NDArray[np.object_]:
        """The value for each row of some columns, which may also be single values.

        A condition gives 1 or 0. The result is NaN (None, for text) where it depends on a missing value or
        is undefined, as after a division by zero.
        """
        self.check_names(values)
        text_names = [name for name in self.names if holds_text(values[name])]
        gives_text = self.is_text(text_names)
        seen = [text for name in text_names for text in distinct_texts(values[name])]
        codes = TextCodes([*self.texts, *seen])
        numbers = {
            name: codes.encode(values[name]) if name in text_names else self._numbers(name, values[name])
            for name in self.names
        }
        result = np.asarray(on_arrays.evaluate(codes.encode_tree(self.tree), numbers), dtype=float)
        return codes.decode(result) if gives_text else result

    def _numbers(self, name: str, values: ArrayLike) -> Floats:
        array = np.asarray(values)
        try:
            if array.dtype.kind in "biufO":
                return np.where(pd.isna(array), np.nan, array).astype(float)
        except (TypeError, ValueError):
            pass
        with self._named_in_errors():
            raise SmpsimError(f"{name} holds neither numbers nor text. Convert it to one of those.")
