"""The difference between two independent groups, by Newcombe's square-and-add rule.

With estimates a and b and limits (l, u), a - b has the limits

    a - b - √((a - l_a)² + (u_b - b)²)    and    a - b + √((u_a - a)² + (b - l_b)²),

which keep the skew of both intervals. The variances add.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.core.estimate import Estimate
from smpsim.errors import SmpsimError, unknown
from smpsim.model.states import plain_name, state_name

Groups = dict[tuple[Hashable, ...], list[Estimate]]


def less(a: Estimate, b: Estimate, name: str) -> Estimate:
    """The estimate of a - b, with Newcombe's limits and the standard error √(se_a² + se_b²).

    `name` describes b's group, for notes and titles.
    """
    with np.errstate(invalid="ignore"):
        gap = a.estimate - b.estimate
        lower = gap - np.hypot(a.estimate - a.lower, b.upper - b.estimate)
        upper = gap + np.hypot(a.upper - a.estimate, b.estimate - b.lower)
    notes = []
    for own, theirs in zip(a.note, b.note, strict=True):
        added = f"where {name}: {theirs}" if theirs and theirs != own else ""
        notes.append("; ".join(filter(None, [own, added])))
    return replace(
        a,
        estimate=gap,
        lower=lower,
        upper=upper,
        se=np.hypot(a.se, b.se),
        note=notes,
        context={**a.context, "less": name},
    )


def _text(value: object) -> str:
    """A group's value in a form that ignores letter case and the spelling of numbers."""
    text = str(value) if isinstance(value, bool | np.bool_) or value is None else state_name(value)
    return plain_name(text).casefold()


def differences(
    groups: Mapping[tuple[Hashable, ...], Sequence[Estimate]], columns: Sequence[str], reference: object
) -> Groups:
    """The difference between each group and the group whose value is `reference`.

    With several columns, groups are compared only where their other columns agree.
    """
    if not columns:
        raise SmpsimError("difference= compares groups. Name their column with by=.")
    matches = [
        (place, key[place])
        for place in range(len(columns))
        for key in groups
        if _text(reference) in (_text(key[place]), str(key[place]))
    ]
    if not matches:
        raise unknown(
            f"value of {' or '.join(columns)}",
            reference,
            dict.fromkeys(str(value) for key in groups for value in key),
        )
    place, value = matches[0]
    result = {}
    for key, estimates in groups.items():
        other = (*key[:place], value, *key[place + 1 :])
        if key != other and other in groups:
            result[key] = [
                less(a, b, f"{columns[place]} = {value}")
                for a, b in zip(estimates, groups[other], strict=True)
            ]
    if not result:
        raise SmpsimError(f"no other group can be compared with {columns[place]} = {value}.")
    return result
