"""Periods in which an individual was not observed. Its path stops there, and a new one resumes after."""

from dataclasses import replace

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.files.layouts.assembly import Rows, starts_path
from smpsim.files.layouts.reading import Reading
from smpsim.model.states import CENSORED
from smpsim.numerics.arrays import Bools, Ints

UNOBSERVED = "unobserved"  # the state, or an outage's status, that marks a gap with no option


def without_unobserved(rows: Rows) -> Rows:
    """From rows in order, remove those whose state is CENSORED, and mark where observation resumes."""
    unobserved = rows.source == CENSORED
    if not unobserved.any():
        return rows
    return replace(rows, resumes=np.roll(unobserved, 1)).take(np.flatnonzero(~unobserved))


def resume_after_censoring(rows: Rows) -> Rows:
    """A censored sojourn with a later one after it marks the time between them as unobserved."""
    censored = rows.dest == CENSORED
    same_individual = rows.individual[1:] == rows.individual[:-1]
    if (rows.individual[1:] >= rows.individual[:-1]).all():  # the usual case needs no sorting
        in_turn = not (same_individual & (rows.stop[1:] < rows.stop[:-1])).any()
        if in_turn and not (same_individual & censored[:-1]).any():
            return rows
    ordered = rows.in_order()
    assert ordered.start is not None
    later = ordered.start - np.roll(ordered.stop, 1) > 1e-12 * np.abs(ordered.start)
    return replace(ordered, resumes=later & np.roll(ordered.dest == CENSORED, 1))


def resume_after_gaps(reading: Reading, rows: Rows) -> Rows:
    """Where each row is a period at risk, as in R's survival, the time between two rows was not at risk."""
    if (
        rows.start is None
        or not rows.may_split
        or rows.resumes is not None
        or len(rows.stop) == len(rows.ids)
    ):
        return rows
    ordered = rows.in_order()
    assert ordered.start is not None
    follows, lengths = ~starts_path(ordered.individual), ordered.start - np.roll(ordered.stop, 1)
    # After a transition the next row must be in the state that it entered, which may have been absorbing.
    may_resume = np.roll(ordered.dest == CENSORED, 1) | (np.roll(ordered.dest, 1) == ordered.source)
    resumes = follows & may_resume & (lengths > 1e-12 * np.abs(ordered.start))
    if not resumes.any():
        return ordered
    if 2 * resumes.sum() > follows.sum() and np.allclose(lengths[resumes], 1):
        reading.warn(
            "most rows start 1 after the row before stops, and that time is taken as not at risk. If they "
            "count whole days from first to last, subtract 1 from each start."
        )
    settled = reading.delayed_entry or reading.options.own_clock or reading.dated
    if not settled and ordered.start[~follows].any():
        reading.table.ask(
            "some paths start after time 0. Give own_clock=True if each one's clock starts at its own first "
            "row, or delayed_entry=True if the times are on a common clock, such as age."
        )
    return replace(ordered, resumes=resumes)


def split_at_gaps(reading: Reading, rows: Rows) -> tuple[Rows, Ints, Bools] | None:
    """Split individuals at their gaps: the new rows, each period's owner, and which periods resume.

    The later periods enter late, so the paths are put on a common clock. None if there is no gap.
    """
    if rows.resumes is None or rows.start is None:
        return None
    first = starts_path(rows.individual)
    resumes = rows.resumes & ~first
    if not resumes.any():
        return None
    reading.count(resumes.sum(), "{} unobserved [gap|gaps], after which a sojourn is of unknown age")
    begins = first | resumes
    owners, resumed = rows.individual[begins], resumes[begins]
    periods = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
    names = [
        f"{name} (part {period})" if period > 1 else name
        for name, period in zip(rows.ids[owners].tolist(), periods, strict=True)
    ]
    if len(set(names)) < len(names):
        raise SmpsimError(f"{reading.table.name}: an id ends like '(part 2)', as periods do. Rename it.")
    origin = 0.0 if reading.delayed_entry else rows.start[first][np.cumsum(first) - 1]
    if np.any(origin):
        reading.notes.append("times count from each individual's first row, as with own_clock=True")
    split = replace(
        rows,
        ids=np.array(names, dtype=object),
        individual=np.cumsum(begins) - 1,
        start=rows.start - origin,
        stop=rows.stop - origin,
        resumes=None,
    )
    return split, owners, resumed
