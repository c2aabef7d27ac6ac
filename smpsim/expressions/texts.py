"""Numbers that stand for text, so that evaluation needs only floats."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smpsim.expressions.tree import Constant, Node, rebuilt
from smpsim.numerics.arrays import Floats


def holds_text(values: ArrayLike) -> bool:
    """Whether a value or a column is text. A column of objects is text if any entry is."""
    array = np.asarray(values)
    if array.dtype.kind != "O":
        return array.dtype.kind == "U"
    return any(isinstance(value, str) for value in pd.unique(array.ravel()))


def distinct_texts(values: ArrayLike) -> list[str]:
    """The different values of a column as text, the missing ones aside."""
    return [str(value) for value in pd.factorize(np.asarray(values, dtype=object).ravel())[1]]


class TextCodes:
    """Each of some texts with its rank in sorted order, which keeps the meaning of == and <."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.texts = sorted(set(texts))
        self._ranks = {text: float(rank) for rank, text in enumerate(self.texts)}

    def encode(self, values: ArrayLike) -> Floats:
        """The code of each value, and NaN for a missing one."""
        array = np.asarray(values, dtype=object)
        places, distinct = pd.factorize(array.ravel())
        codes = np.array([*(self._ranks[str(value)] for value in distinct), np.nan])
        return np.asarray(codes[places].reshape(array.shape))

    def decode(self, codes: ArrayLike) -> NDArray[np.object_]:
        """The text of each code, and None for NaN."""
        places = np.nan_to_num(np.asarray(codes, dtype=float), nan=-1).astype(np.intp)
        return np.asarray(np.array([*self.texts, None], dtype=object)[places], dtype=object)

    def encode_tree(self, tree: Node) -> Node:
        """The tree with each text constant replaced by its code."""

        def encoded(node: Node) -> Node:
            if isinstance(node, Constant) and isinstance(node.value, str):
                return Constant(self._ranks[node.value])
            return node

        return rebuilt(tree, encoded)
