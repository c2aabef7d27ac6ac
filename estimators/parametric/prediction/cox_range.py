"""How far a Cox model's answers go: it knows no hazard past the last time at which anyone was at risk."""

import numpy as np

from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.directions import absent_strata, representatives
from estimators.parametric.prediction.effort import Effort, Progress
from estimators.parametric.prediction.simulated import Simulated
from estimators.parametric.prediction.solved import exact_solver, why_not_exact
from estimators.parametric.prediction.versions import sampler_for
from smpsim.distributions.cox import CoxBaseline
from smpsim.model.covariates import Profiles, profiles
from smpsim.model.model import Model, exits_by_state
from smpsim.model.uncertainty import last_at_risk
from smpsim.numerics import ties
from smpsim.numerics.arrays import Floats
from smpsim.quantities import Intervals, Payoff
from smpsim.quantities.intervals import withhold
from smpsim.simulation.sampling import Question

_NEGLIGIBLE = 0.01  # the probability of staying in a state for longer than anyone was seen to
_RUNS = 20_000


def withhold_unknown(intervals: Intervals, arm: Arm, question: Question, times: Floats) -> None:
    """Withhold the answers at times by which many would be in a state past its last time at risk."""
    model = arm.model
    assert isinstance(model, Model)
    why = "a Cox model says nothing past the last time at risk"
    who = representatives(model, arm.who) if isinstance(arm.who, Profiles) else arm.who
    if question.landmark is None:
        question = Question(np.zeros(len(model.states), dtype=bool), question.start)
    absent = absent_strata(model, who.rows) if isinstance(who, Profiles) else set()
    times = np.minimum(times, 2 * last_at_risk(model))
    for state, exits in enumerate(exits_by_state(model)):
        exits = tuple(transition for transition in exits if transition.stratum not in absent)
        lasts = [(t.sojourn.last, t.clock) for t in exits if isinstance(t.sojourn, CoxBaseline)]
        if not lasts or not (past := times > ties.just_after(min(lasts)[0])).any():
            continue
        last, clock = min(lasts)
        inside = [Payoff(len(model.states), held=np.arange(len(model.states)) == state)]
        if why_not_exact(arm, question, (), insist=False) is None:
            chance = exact_solver(model, who, question).expected(inside, times).estimate
        else:
            sampler = sampler_for(arm, question, [0], Effort(), Progress(False))
            chance = Simulated(sampler, question.since, _RUNS).expected(inside, times).values[0]
        if clock == "reset" and isinstance(who, Profiles) and state != question.landmark:
            staying = sum(
                share
                * np.exp(
                    -sum(t.sojourn.cumulative_hazard(np.array(last)) for t in exits_by_state(given)[state])
                )
                for share, given in profiles(model, who)
            )
            chance = np.minimum(chance, staying)
        withhold(intervals, past & (chance > _NEGLIGIBLE), f"{why} in {model.states[state]!r}, {last:g}")
    withhold(intervals, times > ties.just_after(last_at_risk(model)), f"{why}, {last_at_risk(model):g}")
