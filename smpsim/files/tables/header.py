"""Finding the header among the first rows of a table."""

import re
from collections.abc import Collection, Sequence
from statistics import median

from smpsim.errors import agreeing
from smpsim.files.tables.cells import fold

HEAD = 60  # the header is looked for in so many rows

_NUMBER = r"[-+−>≥]?\s*[.,]?\d([\d.,']|\s\d{3}(?!\d))*([eE][-+]?\d+)?\s*\+?"
_DATE_OR_CLOCK = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T][\w :.+-]*)?|\d+:\d\d[\d:.]*|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2,4}"
)
_VALUE = re.compile(f"{_NUMBER}|{_DATE_OR_CLOCK}")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time of day."""
    return bool(_VALUE.fullmatch(cell.strip()))


def title_notes(above: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """The note that counts the rows above the header, if any of them holds something."""
    count = sum(any(cell.strip() for cell in row) for row in above)
    return (agreeing(count, "passed over {} [row|rows] above the header"),) if count else ()


def header_row(head: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[int, int]:
    """Which row is the header, and how many of the `expected` names it has.

    The header is a row of text, as wide as the rows of values that follow it. A title may stand above it.
    One familiar word does not make a row the header: "censored" is as often a value.
    """
    places = range(len(head))
    names = set(expected)
    folded = [[fold(cell) for cell in row] for row in head]
    hits = [len(names.intersection(row)) for row in folded]
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    values = [
        sum(name not in names and is_value(cell) for cell, name in zip(row, row_names, strict=True))
        for row, row_names in zip(head, folded, strict=True)
    ]
    usual_values = median([count for count in values if count] or [1])
    is_data = [count >= usual_values / 2 for count in values]
    width = median([filled[row] for row in places if is_data[row]] or [max(filled)])
    wide = [count >= max(width - 1, min(width, 2), 1) for count in filled]
    wide_text = [row for row in places if wide[row] and not is_data[row]]
    full = [wide[row] and is_data[row] for row in places]
    body = next((row for row in places[:-1] if full[row] and full[row + 1]), len(head))

    def merit(row: int) -> tuple[int, ...]:
        """A row's claim to be the header, as criteria in order of importance."""
        under_text = is_data[row] and any(above < row for above in wide_text)
        # A blank row parts a title from the rows of text that lie nearer to the values.
        parted = any(row < later < body and not all(filled[row:later]) for later in wide_text)
        is_named = hits[row] >= 2 and not under_text
        is_above = filled[row] > 0 and not is_data[row] and row < body
        is_prose = any(len(cell.split()) > 3 for cell in head[row])
        likeness = (hits[row] if is_above else 0, not (is_prose and any(is_data)))
        return hits[row] if is_named else 0, is_above, wide[row], not parted, *likeness, -row

    best = max(places, key=merit)
    return best, hits[best]
