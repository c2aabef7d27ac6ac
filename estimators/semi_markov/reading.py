"""Reads a payoff, and each sojourn's effect on it, from the solution on one lattice.

The symbols are those of `influence`. These are plain loops, which are compiled when there is much to read.
"""

import math
from typing import NamedTuple

import numpy as np

from smpsim.numerics.arrays import Bools, Floats, Ints
from smpsim.numerics.compiling import CompiledOnDemand, subroutine, subroutine_of_sums
from smpsim.numerics.lattice import PAD, position
from smpsim.numerics.ties import TIE

_BLUR = 0.01  # a time is blurred if more than this much mass is too near it to place


class Lattice(NamedTuple):
    """Equally spaced times from 0."""

    step: float
    size: int
    stepped: bool  # the mass at a point belongs to exactly that time; otherwise it stands for its cell
    reach: float  # no longer sojourn is on it
    discount: float


class Tables(NamedTuple):
    """The solution for one term of a payoff, summed cumulatively over time, in units of its largest value.

    The start and the first transition are left out of `entries` and `gains` and are counted exactly, because
    only they have masses as large as 1/N. A table that is "paid" is, for a rate, integrated over time.
    """

    entries: Floats  # U, with a row for every state
    gains: Floats  # G
    paid_entries: Floats
    paid_gains: Floats
    # The paid U_j * (w_jk + G_k) without the term initial_j · w_jk, for each edge. If it has no rows, it is
    # worked out where it is read, from the whole of U, in reverse and not summed, and the whole of G, paid.
    effects: Floats
    reversed_entries: Floats
    onward: Floats


class Question(NamedTuple):
    """One term of a payoff on a kernel, and the sojourns whose effects are wanted."""

    integrated: bool
    base: Floats
    values: Floats  # w for each edge, in units of `unit`
    unit: float
    initial: Floats
    states: Ints
    left: Floats  # for each of `states`, the mass that outlasts its longest sojourn
    longest: Floats
    sources: Ints
    onward: Ints  # each edge's destination, or -1 if it stops
    probe_lengths: Floats
    probe_edges: Ints


class Answers(NamedTuple):
    """A row for each time. The fields are those of `Linearised`; `effects` has a column for each probe."""

    by_start: Floats  # without the first transition
    effects: Floats
    visits: Floats
    outlasting: Floats
    blurred: Bools


@subroutine
def _paid(t: float, x: float, integrated: bool, discount: float) -> float:
    """The payoff by t from a unit of value at x: 1{x <= t}, or for a rate ∫_0^{t-x} exp(-δu) du."""
    if not integrated:
        return 1.0 if x <= t * (1 + TIE) else 0.0
    return -math.expm1(-discount * max(t - x, 0.0)) / discount if discount else max(t - x, 0.0)


@subroutine
def _locate(place: float, size: int, decay: float) -> tuple[int, float]:
    """The column of a table at or before a position on the lattice, and the weight of the next column.

    Within a cell, a discounted area is linear in 1 - exp(-decay · fraction), where `decay` is δ · step.
    """
    place = min(max(place + PAD, 0.0), size + PAD - 1.0)
    cell = min(int(place), size + PAD - 2)
    return cell, math.expm1(-decay * (place - cell)) / math.expm1(-decay) if decay else place - cell


@subroutine
def _lookup(table: Floats, row: int, place: float, decay: float) -> float:
    """Interpolate a row of a table at a position on the lattice."""
    cell, weight = _locate(place, table.shape[1] - PAD, decay)
    return float(table[row, cell] + weight * (table[row, cell + 1] - table[row, cell]))


@subroutine_of_sums
def _convolution(reverse: Floats, j: int, table: Floats, k: int, place: float, decay: float) -> float:
    """Interpolate (a * b)[n] = Σ_m a[m] b[n - m], where a is row j of `reverse` backwards and b is row k."""
    size = reverse.shape[1]
    cell, weight = _locate(place, size, decay)
    here, after = 0.0, 0.0
    for m in range(cell):  # unsigned indices spare the test for negative ones, so the loop is vectorised
        term = reverse[j, np.uintp(size - cell + m)]
        here += term * table[k, np.uintp(m + 1)]
        after += term * table[k, np.uintp(m + 2)]
    return here + weight * (after - here)


@CompiledOnDemand
def _read(
    lattice: Lattice, tables: Tables, question: Question, times: Floats, rows: Ints, answers: Answers
) -> None:
    """Fill these `rows` of the answers, which are for `times`."""
    step, _, stepped, reach, discount = lattice
    entries, gains, paid_entries, paid_gains, effects, reversed_entries, onward = tables
    integrated, base, values, unit, initial, states, left, longest, sources, dests, lengths, edges = question
    by_start, h, visits, outlasting, blurred = answers
    decay = discount * step if integrated else 0.0
    for row in rows:
        t = times[row]
        by_t = position(t, step)[0] if stepped else t / step - 0.5  # where a sum gives the total by t
        place = t / step if integrated else by_t

        # Sharing masses between cells blurs a time by about the root of the number of transitions.
        transitions, before, after = 2.0, 0.0, 0.0
        for i in range(len(states)):
            later = _lookup(entries, states[i], by_t, decay)
            visits[row, i] = initial[states[i]] + later
            transitions += later
        for j in states:
            before += initial[j] * _lookup(gains, j, by_t - math.sqrt(transitions), decay)
            after += initial[j] * _lookup(gains, j, by_t + math.sqrt(transitions), decay)
        blurred[row] = not stepped and abs(after - before) > _BLUR * max(abs(after), 1.0)

        for j in range(len(base)):
            by_start[row, j] = base[j] * _paid(t, 0.0, integrated, discount)
        for i in range(len(states)):
            j = states[i]
            by_start[row, j] += unit * _lookup(paid_gains, j, place, decay)
            outlasting[row, i] = 0.0
            if left[i] and t * (1 - TIE) > longest[i]:  # the entries before t less the longest sojourn
                since = (t - longest[i]) / step
                if stepped and not integrated:
                    since = math.ceil(since * (1 - 1e-6)) - 1.0
                first = initial[j] * _paid(t, longest[i], integrated, discount)
                outlasting[row, i] = left[i] * (first + _lookup(paid_entries, j, since, decay))

        for probe in range(len(lengths) if len(sources) else 0):
            x, edge = lengths[probe], edges[probe]
            j, k = sources[edge], dests[edge]
            effect = initial[j] * values[edge] * _paid(t, x, integrated, discount)
            if x <= reach:
                cell, share = position(x, step)
                rest = place - (cell + share)
                if len(effects):
                    effect += _lookup(effects, edge, rest, decay)
                else:
                    effect += values[edge] * _lookup(paid_entries, j, rest, decay)
                    if k >= 0:
                        effect += _convolution(reversed_entries, j, onward, k, rest, decay)
            h[row, probe] = unit * effect * (math.exp(-discount * x) if discount else 1.0)


def read(
    lattice: Lattice, tables: Tables, question: Question, times: Floats, rows: Ints, answers: Answers
) -> None:
    """Fill these `rows` of the answers, which are for `times`, from the solution on one lattice."""
    convolving = len(question.sources) > len(tables.effects)  # only compiled code does that in good time
    steps = math.inf if convolving else len(rows) * (len(question.probe_lengths) + 5 * len(question.base))
    _read.for_steps(steps)(lattice, tables, question, times, rows, answers)
