"""Tell the user what the tests of the semi-Markov assumption found, or that they could not be made."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.core.clusters import is_complex
from estimators.core.estimate import Estimate
from estimators.core.follow_up import round_times
from estimators.core.inputs import features_of, warn_if_ages_unsaid
from estimators.semi_markov.assumption import check_semi_markov
from estimators.semi_markov.history import check_history
from smpsim.errors import argument, warn
from smpsim.model.states import CENSORED, Target, target_mask
from smpsim.paths.paths import Paths
from smpsim.paths.sojourns import head_count
from smpsim.paths.visits import Visits
from smpsim.quantities import Hazard, Quantity, Survival

_ALPHA = 0.05
_FEW = 20  # individuals: with fewer, their own histories must speak


def check_assumptions(
    paths: Paths | Visits,
    quantity: Quantity,
    estimates: Sequence[Estimate],
    asked: Mapping[str, Any],
    where: str,
    *,
    resets: bool,
) -> list[str]:
    """Test the semi-Markov assumption, warn if it fails, and return notes on tests passed or skipped.

    `where` names the group, for the messages. `resets` says that a parametric fit has reset clocks, and so
    takes repeated sojourns as alike.
    """
    by_name = {estimate.method: estimate for estimate in estimates}
    # With one sojourn for each individual there is nothing to assume.
    if not isinstance(paths, Paths) or len(paths.dest) == len(paths):
        return []
    if "semi-markov" not in by_name:
        is_tested = "parametric" in by_name and resets and head_count(paths) < _FEW and not is_complex(paths)
        notes = within_histories(paths, where, said=True) if is_tested else []
        if "kaplan-meier" in by_name and isinstance(quantity, Hazard):
            notes += _first_arrivals_only(paths, asked["target"], where)
        return notes
    if is_complex(paths):
        return [f"semi-markov's assumption is not tested{where}, as there are clusters or weights"]
    if "in_service" in features_of(paths):  # the other methods then answer a different question
        return within_histories(paths, where, said=True)
    if not quantity.needs_target and "t" not in quantity.rows():
        warn_if_ages_unsaid(paths)
    other = by_name.get("kaplan-meier" if quantity.needs_target else "aalen-johansen")
    notes = [] if other is None else _against(paths, quantity, by_name["semi-markov"], other, asked, where)
    if not quantity.rows().keys() & {"t", "p"} or head_count(paths) < _FEW:
        notes += within_histories(paths, where, said=bool(notes))
    return notes


def _first_arrivals_only(paths: Paths, target: Target, where: str) -> list[str]:
    """A note if the target is entered again and again, as a repairable asset's down state is."""
    inside = target_mask(paths.states, paths.absorbing, target)
    arrivals = (paths.dest != CENSORED) & inside[paths.dest] & ~inside[paths.source]
    first, every = len(np.unique(paths.individual[arrivals])), np.count_nonzero(arrivals)
    if first == every:
        return []
    return [
        f"kaplan-meier's hazard{where} rests on each individual's first arrival alone: {first:,} of the "
        f"{every:,}. To use them all, give {argument('method', 'parametric')}"
    ]


def _against(
    paths: Paths, quantity: Quantity, ours: Estimate, other: Estimate, asked: Mapping[str, Any], where: str
) -> list[str]:
    """Compare the semi-Markov estimate `ours` with `other`, which assumes less. Warn if they disagree."""
    tested = quantity if "t" in quantity.rows() else Survival(round_times(paths, **asked))
    p_value, t, _ = check_semi_markov(paths, tested, **asked)
    advice = (
        "Sojourns may depend on the individual or its history, which only semi-markov assumes away: prefer "
        f"{other.method}. The usual cause is that some are frailer than others, which a fit with "
        f"{argument('frailty', 'id')} allows for."
    )
    if p_value < _ALPHA:
        warn(
            f"semi-markov and {other.method} differ by more than chance{where} (p = {p_value:.2g}, most at "
            f"t = {t:g}; a false alarm comes {_ALPHA:.0%} of the time). {advice}"
        )
    if not np.isnan(p_value):
        return []
    gap = np.abs(ours.estimate - other.estimate)
    if not (gap > 1e-6 * np.abs(other.estimate)).any():
        return []
    if (apart := gap > np.minimum(ours.upper - ours.lower, other.upper - other.lower)).any():
        row = int(apart.argmax())
        warn(
            f"semi-markov gives {ours.estimate[row]:.3g} and {other.method} "
            f"{other.estimate[row]:.3g}{where}, but too few individuals carry the difference to test it, so "
            f"the test of the assumption was skipped. {advice}"
        )
        return []
    return [
        f"the test of semi-markov's assumption was skipped{where}, for too few individuals at these times"
    ]


def within_histories(paths: Paths, where: str, *, said: bool) -> list[str]:
    """Test for a trend and for serial dependence. `said` is true if a skipped test needs no further note."""
    tests = check_history(paths)
    if not len(tests):
        note = f"the tests for trend and serial dependence were skipped{where}, for too few repeated sojourns"
        return [] if said else [note]
    tests["p_value"] = 1 - (1 - tests["p_value"]) ** len(tests)  # Šidák's allowance for several tests
    failed = tests[tests["p_value"] < _ALPHA].drop_duplicates("state")
    for state, test, _, z, p_value in failed.itertuples(index=False):
        seen = (
            f"a trend: they grow {'longer' if z > 0 else 'shorter'}"
            if test == "trend"
            else "serial dependence"
        )
        warn(
            f"the sojourns in {state!r}{where} show {seen} (p = {p_value:.2g}). The estimate takes them as "
            "independent and alike, so its answer is an average over this history and its interval is not "
            "to be trusted. Estimate shorter periods."
        )
    if not failed.empty:
        return []
    least = tests["p_value"].min()
    return [f"no trend or serial dependence was found in the sojourns{where} (least p = {least:.2g})"]
