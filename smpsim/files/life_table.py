"""Read a life table as a hazard that is constant between ages."""

import re

import numpy as np

from smpsim.distributions.continuous import PiecewiseExponential
from smpsim.errors import SmpsimError, argument, listing, warn
from smpsim.files.tables.cells import fold
from smpsim.files.tables.margins import open_table
from smpsim.files.tables.sources import Source
from smpsim.files.tables.table import Table
from smpsim.numerics.arrays import Floats

_OLDEST = 120  # years: a table by which many outlive this has been misread
_AGES = ("age", "x", "agegroup")
# Only the actuaries' symbols are recognised. A column called "rate" or "mortality" could be any of the three.
_SYMBOLS = {"probability": ("qx", "nqx"), "rate": ("mx", "nmx"), "survivors": ("lx",)}


def read_life_table(
    source: Source,
    *,
    age: str | None = None,
    probability: str | None = None,
    rate: str | None = None,
    survivors: str | None = None,
    where: str | None = None,
) -> PiecewiseExponential:
    """Read a life table as the distribution of the age at death, for a transition with ``clock="age +
    time"``.

    Each row holds from its age to the next row's. The last row's hazard goes on for ever, and the first row's
    applies to any younger age. A last probability of 1 only closes the table, and is left out.

    Parameters
    ----------
    source : path or table
        A row for each age, or for each group such as "5-9" or "90+".
    age : str, optional
        The column of ages; by default "age" or "x".
    probability, rate, survivors : str, optional
        The column to use, given as one of these: the probability q of dying before the next row's age, the
        death rate m for a unit of age, or the number l who reach the age. By default the column qx, mx or lx.
    where : str, optional
        An expression that chooses the rows of one table, such as "sex == 'F'".

    Returns
    -------
    PiecewiseExponential

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [60, 65, 70], "mx": [0.01, 0.02, 0.04]})
    >>> read_life_table(table)
    PiecewiseExponential(breaks=(65.0, 70.0), rates=(0.01, 0.02, 0.04))
    """
    given = {kind: name for kind, name in zip(_SYMBOLS, (probability, rate, survivors), strict=True) if name}
    if len(given) > 1:
        raise SmpsimError(f"give one of probability=, rate= and survivors=, not {' and '.join(given)}.")
    table, _ = open_table(source, [age or "age", *given.values(), "qx", "mx", "lx"], where=where)
    kind, name = next(iter(given.items())) if given else _recognised(table)
    ages, values = _ages(table, age), table.numbers(table.find(name))
    widths = np.append(np.diff(ages), np.diff(ages)[-1])
    is_wrong = ~((values >= 0) & (values <= (1 if kind == "probability" else np.inf)))
    if kind == "survivors":
        is_wrong |= np.diff(values, prepend=np.inf) > 0
    if is_wrong.any() or (kind == "rate" and np.median(values) > 1):
        rule = "must never rise" if kind == "survivors" else "must be for one person, not in % or per 1,000"
        raise table.error(
            int(is_wrong.argmax()), f"{name} is {values[is_wrong.argmax()]:g}, and as the {kind} it {rule}."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "survivors":
            rates = -np.diff(np.log(values)) / widths[:-1]
        else:
            rates = values if kind == "rate" else -np.log1p(-values) / widths
    # A certain death has no finite hazard, so the table ends before it.
    known = int(np.argmin(np.append(np.isfinite(rates), False)))
    if known < 2:
        raise SmpsimError(f"{table.name}: fewer than two ages have a hazard. Check the column {name}.")
    lifetime = PiecewiseExponential(breaks=ages[1:known].tolist(), rates=rates[:known].tolist())
    first, oldest = lifetime.survival(np.array([ages[0], _OLDEST]))
    if kind == "probability" and widths.max() > 1 and 60 <= ages[-1] < _OLDEST and oldest > 0.1 * first:
        warn(
            f"{table.name}: {name} is taken as the probability of dying before the next row's age, so "
            f"{oldest / first:.0%} live to {_OLDEST}. If it is for one year, give {argument('rate', name)}."
        )
    return lifetime


def _recognised(table: Table) -> tuple[str, str]:
    # Lx, in capitals, is the time lived and not the survivors.
    found = [
        (kind, header)
        for kind, symbols in _SYMBOLS.items()
        for header in table.columns
        if fold(header) in symbols and header.strip() != "Lx"
    ]
    if not found:
        raise SmpsimError(
            f"{table.name} has no column qx, mx or lx. Give probability=, rate= or survivors= one of: "
            f"{listing(table.columns)}."
        )
    return found[0]


def _ages(table: Table, name: str | None) -> Floats:
    headers = [table.find(name)] if name else [header for header in table.columns if fold(header) in _AGES]
    if len(headers) != 1:
        raise SmpsimError(
            f"{table.name}: say which column holds the age, with age= one of: {listing(table.columns)}."
        )
    ages = []
    for index, text in enumerate(table.text(headers[0]).to_pylist()):
        first = re.match(r"\s*(?:(<|under\b)|(\d+(?:\.\d+)?)(?![\d,]))", text or "", re.IGNORECASE)
        if first is None:
            raise table.error(index, f"{text!r} is no age. Write a number, or a group such as 5-9 or 90+.")
        ages.append(0.0 if first[1] else float(first[2]))
        if len(ages) > 1 and ages[-1] <= ages[-2]:
            raise table.error(
                index,
                f"age {text} comes again or out of order. If the file has a table for each sex or year, "
                f"choose one with where=.",
            )
    if len(ages) < 2:
        raise SmpsimError(f"{table.name} has fewer than two ages.")
    return np.array(ages)
