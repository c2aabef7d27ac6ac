"""The package's errors and warnings, and helpers that word their messages."""

import difflib
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import SupportsInt


class SmpsimError(ValueError):
    """Input that cannot be used. The message names the cause and the cure.

    Examples
    --------
    >>> import smpsim
    >>> try:
    ...     smpsim.Exponential(rate=-1)
    ... except SmpsimError as error:
    ...     print("rate" in str(error))
    True
    """


class NotComputable(SmpsimError):
    """A method cannot be computed on this sample.

    Raised inside an estimator, its message becomes the result's note, and a study counts the failure.

    Examples
    --------
    >>> def median(values):
    ...     if not values:
    ...         raise NotComputable("there are no values")
    ...     return sorted(values)[len(values) // 2]
    >>> median([])
    Traceback (most recent call last):
    smpsim.errors.NotComputable: there are no values
    """


class SmpsimWarning(UserWarning):
    """A result was computed, but there is a reason to read it with care.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SmpsimWarning)  # a script then stops at any doubt
    """


class LeftOutWarning(SmpsimWarning):
    """Some rows of the data were not used. The commands print this as a note instead."""


def warn(message: str) -> None:
    warnings.warn(message, SmpsimWarning, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place at which an error arose before its message."""
    try:
        yield
    except SmpsimError as error:
        raise SmpsimError(f"{place}: {error}") from None


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agreeing(count: SupportsInt, template: str) -> str:
    """A phrase whose words agree with a count, from a template such as "{} [row is|rows are] empty"."""
    phrase = re.sub(r"\[([^][|]*)\|([^][|]*)\]", r"\1" if int(count) == 1 else r"\2", template)
    return phrase.replace("{}", f"{int(count):,}", 1)


def argument(name: str, value: object) -> str:
    """An argument with its value, written as in a Python call, for use in a message.

    Messages name arguments as Python does: `until=` alone, or `where="age > 40"` with a value. The command
    line rewrites both forms as flags, in `experiments.cli.wording`.

    Examples
    --------
    >>> print(argument("columns", {"id": "patient"}), argument("new", True))
    columns={"id": "patient"} new=True
    """
    if value is None or isinstance(value, bool):
        return f"{name}={value}"
    return f"{name}={json.dumps(value, ensure_ascii=False, default=str)}"


def listing(names: Iterable[object], most: int = 15) -> str:
    """The names with commas between, and a count of any beyond the first `most`."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(kind: str, name: object, valid: Iterable[str]) -> SmpsimError:
    """The error for a name that is not among the valid ones, with the nearest of them."""
    folded = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    guess = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = f" Choose from: {listing(folded.values())}." if folded else " There are none to choose from."
    return SmpsimError(f"unknown {kind} {name!r}.{guess}{choices}")
