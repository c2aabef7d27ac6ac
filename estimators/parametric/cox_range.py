"""How far a Cox model's answers go: it knows no hazard past the last time at which anyone was at risk."""

from functools import partial

import numpy as np

from estimators.parametric.directions import representatives
from estimators.parametric.model_answers import Conditions, answers_for
from smpsim.distributions.cox import CoxBaseline
from smpsim.model.covariates import Profiles, profiles
from smpsim.model.model import Model, changed, exits_by_state
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Payoff, Solver
from smpsim.quantities.intervals import withhold

_NEGLIGIBLE = 0.01  # the chance of staying in a state for longer than anyone was seen to


def withhold_unknown(intervals: Intervals, model: Model, who: Profiles, conditions: Conditions) -> None:
    times, last = conditions.times, last_at_risk(model)
    assert times is not None
    why = "a Cox model says nothing past the last time at risk"
    few, size = representatives(model, who), len(model.states)
    for j, exits in enumerate(exits_by_state(model)):
        lasts = [(one.sojourn.last, one.clock) for one in exits if isinstance(one.sojourn, CoxBaseline)]
        if not lasts or not (past := times > ties.just_after(min(lasts)[0])).any():
            continue
        own, clock = min(lasts)
        [answers] = answers_for(
            changed(model, covariance=None, states=model.states),
            [few],
            Conditions(np.zeros(size, dtype=bool), conditions.start, None, times),
            np.random.default_rng(0),
        )
        inside = Payoff(size, held=np.arange(size) == j)
        chance = answers.point(partial(_expected, inside, times))
        if clock == "reset":
            hazards = [
                (share, sum(one.sojourn.cumulative_hazard(np.array(own)) for one in exits_by_state(given)[j]))
                for share, given in profiles(model, few)
            ]
            chance = np.minimum(chance, sum(share * np.exp(-hazard) for share, hazard in hazards))
        withhold(intervals, past & (chance > _NEGLIGIBLE), f"{why} in {model.states[j]!r}, {own:g}")
    withhold(intervals, times > ties.just_after(last), f"{why}, {last:g}")


def _expected(payoff: Payoff, times: Floats, solver: Solver) -> Intervals:
    return solver.expected([payoff], times)
