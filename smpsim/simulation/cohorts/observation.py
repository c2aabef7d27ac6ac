"""Seeing less than whole paths: from a late entry on, or only at visits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from smpsim.distributions.base import Distribution, draw
from smpsim.errors import SmpsimError
from smpsim.model.states import CENSORED, state_code
from smpsim.model.variables import SharedDraw
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats, Ints
from smpsim.paths.paths import Paths, join, take
from smpsim.paths.sojourns import own_clock, variables_at
from smpsim.paths.visits import Visits
from smpsim.simulation.cohorts.blocks import run_plan
from smpsim.simulation.cohorts.plan import Plan

_BLOCK = 2**16  # individuals
_MOST_TRIES = 2_000_000  # in a row, of which none lasts until its entry


def late_blocks(plan: Plan, rng: np.random.Generator) -> Iterator[Paths]:
    """Paths seen only from their entry. Whoever has ended by then is replaced by a like individual."""
    shared = [name for name, value in plan.model.variables.items() if isinstance(value, SharedDraw)]
    if shared and plan.bound and shared[0] in plan.bound.first_values:
        raise SmpsimError(
            f"entry cannot be combined with the shared variable {shared[0]}, since an individual who does "
            f"not "
            "enter is drawn again. Give the variable as a column of covariates=."
        )
    for first in range(0, plan.n, _BLOCK):
        waiting, parts, places, tries = np.arange(first, min(first + _BLOCK, plan.n)), [], [], 0
        copies = 1
        while waiting.size:
            who = waiting.repeat(copies)
            paths, entry = _attempt(plan, rng, who)
            entered = np.flatnonzero((paths.stop[paths.offsets[1:] - 1] > entry) | (entry == 0))
            chosen = entered[np.unique(who[entered], return_index=True)[1]]
            parts.append(_from(take(paths, chosen), entry[chosen]))
            places.append(who[chosen])
            waiting, tries = np.setdiff1d(waiting, who[chosen]), 0 if chosen.size else tries + len(who)
            if tries > _MOST_TRIES:
                raise SmpsimError(
                    "hardly anyone lasts until the time of entry. Make entry= earlier, or until= later."
                )
            copies = min(2 * copies, max(_BLOCK // max(len(waiting), 1), 1))
        block, rows = take(join(parts), np.argsort(np.concatenate(places))), slice(first, first + _BLOCK)
        ids = (
            plan.covariates["id"][rows]
            if "id" in plan.covariates
            else np.arange(first + 1, first + 1 + len(block))
        )
        yield replace(block, ids=ids, delayed_entry=True)


def _attempt(plan: Plan, rng: np.random.Generator, who: Ints) -> tuple[Paths, Floats]:
    def times(source: Distribution | Floats | None) -> Floats:
        assert source is not None
        return draw(source, rng, len(who)) if isinstance(source, Distribution) else np.asarray(source[who])

    entry = times(plan.entry)
    censor = plan.hook if plan.censor is None else np.minimum(entry + times(plan.censor), 1e300)
    covariates = {name: values[who] for name, values in plan.covariates.items() if name != "id"}
    tried = Plan(
        plan.model,
        len(who),
        until=plan.until,
        censor=censor,
        engine=plan.engine,
        covariates=covariates or None,
        max_sojourns=plan.max_sojourns,
    )
    return run_plan(tried, rng), entry


def _from(paths: Paths, entry: Floats) -> Paths:
    keep = (paths.stop > entry[paths.individual]) | (entry == 0)[paths.individual]
    offsets = np.append(0, np.cumsum(np.bincount(paths.individual[keep], minlength=len(paths))))
    return replace(
        paths,
        initial=paths.source[keep][offsets[:-1]],
        origin=entry,
        offsets=offsets,
        dest=paths.dest[keep],
        stop=paths.stop[keep],
        variables=variables_at(paths, keep),
    )


def at_visits(paths: Paths, times: Floats, exact: Sequence[str]) -> Visits:
    """What is seen at these times since each individual's start. An absorbing state is seen once."""
    codes = [state_code(paths.states, state, "exact state") for state in exact]
    transient = [paths.states[code] for code in codes if paths.states[code] not in paths.absorbing]
    if transient:
        raise SmpsimError(f"the exact state {transient[0]!r} must be absorbing, such as death.")
    ends, last = own_clock(paths), paths.offsets[1:] - 1
    # The visits up to a sojourn's end show its state, but one at that very time shows the next.
    seen_by = np.where(
        paths.dest == CENSORED,
        times.searchsorted(ties.just_after(ends), "right"),
        times.searchsorted(ties.just_before(ends)),
    )
    before = np.roll(seen_by, 1)
    before[paths.offsets[:-1]] = 0
    row = np.arange(len(ends)).repeat(seen_by - before)
    visit = np.arange(len(row)) + (before - np.cumsum(seen_by - before) + seen_by - before)[row]
    absorbed = last[(paths.dest[last] != CENSORED) & (seen_by[last] < len(times))]
    when = np.where(np.isin(paths.dest[absorbed], codes), ends[absorbed], times[seen_by[absorbed]])
    who = paths.individual[np.append(row, absorbed)]
    order, lengths = np.argsort(who, kind="stable"), np.bincount(who, minlength=len(paths))
    visits = Visits(
        states=paths.states,
        ids=paths.ids,
        offsets=np.append(0, np.cumsum(lengths)),
        time=np.append(times[visit], when)[order],
        seen=np.append(paths.source[row], paths.dest[absorbed])[order],
        exact=tuple(paths.states[code] for code in codes),
        covariates=paths.covariates,
    )
    return visits if lengths.min() > 1 else visits.select(lengths > 1)  # one visit shows nothing
