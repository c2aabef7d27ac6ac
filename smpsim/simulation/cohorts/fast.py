"""The fast engine's choices: for each shape of work, the quickest way through the same rules.

They depend on the model and the options alone, so a seed gives the same paths every time.
"""

import numpy as np

from smpsim.distributions.base import Distribution
from smpsim.distributions.continuous import Gamma
from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts import few
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.cohort import Cohort
from smpsim.simulation.cohorts.plan import Plan
from smpsim.simulation.cohorts.rules import rules_of

_LONG = 600  # sojourns in a path
_FEW_SHORT, _FEW_LONG = 150, 400  # individuals
_FOR_TABLES = 20_000  # sojourns: in fewer, only the slowest formulas would repay a table
_FOR_TABLES_IF_PERSONAL = 200


def _is_personal(plan: Plan) -> bool:
    """Whether a step depends on who takes it."""
    return plan.elapsed is not None or any(rule and rule.personal for rule in rules_of(plan.model))


def wants_tables(plan: Plan) -> bool:
    """Whether slow formulas should be read from tables."""
    sojourns = plan.n * plan.per_path
    if plan.engine != "fast" or plan.bound or sojourns < _FOR_TABLES_IF_PERSONAL:
        return False
    distributions = [transition.sojourn for transition in plan.model.transitions]
    if plan.is_free and all(d._elementwise and not isinstance(d, Gamma) for d in distributions):
        return sojourns >= _FOR_TABLES  # closed forms are quick enough
    return sojourns >= _FOR_TABLES or (plan.reused and _is_personal(plan))


def suits_few(plan: Plan, per_path: float) -> bool:
    """Whether the individuals are so few, and so alike, that they are quicker one after another."""
    if plan.bound or plan.hook or plan.arrivals is not None:
        return False
    return plan.n <= (_FEW_LONG if per_path >= _LONG else _FEW_SHORT) and not _is_personal(plan)


def repeatable(plan: Plan) -> few.ShortPaths | None:
    """What draws the plan's samples, if they are a few short paths of individuals who are always the same."""
    if plan.entry is not None or plan.draws is not None or plan.visits is not None:
        return None
    if plan.engine != "fast" or not suits_few(plan, plan.per_path) or plan.per_path >= _LONG:
        return None
    if plan.n > plan.block or len(plan.model.start) > 1 or isinstance(plan.censor, Distribution):
        return None
    rng = np.random.default_rng(0)  # nothing about these individuals is drawn
    cohort = plan.cohort(rng, slice(0, plan.n), plan.entry_times(rng))
    rules = rules_of(plan.model, tables=wants_tables(plan))
    return few.ShortPaths(cohort, rules, Budget(plan.max_sojourns, plan.n), plan.per_path)


def run_few(
    cohort: Cohort, rng: np.random.Generator, budget: Budget, per_path: float, *, tables: bool
) -> Paths:
    rules = rules_of(cohort.model, tables=tables)
    if per_path < _LONG:
        return few.ShortPaths(cohort, rules, budget, per_path).draw(rng)
    # SFC64 is the quickest of NumPy's generators, and long paths repay making one.
    rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=2)))
    return few.long_paths(cohort, rules, rng, budget, per_path)
