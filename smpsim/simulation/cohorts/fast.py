"""The fast engine: for each shape of work, the quickest way through the same rules.

The choice depends on the model and the options alone, so a seed gives the same paths every time.
"""

import numpy as np

from smpsim.paths.paths import Paths
from smpsim.simulation.cohorts import few, vector
from smpsim.simulation.cohorts.budget import Budget
from smpsim.simulation.cohorts.plan import Cohort, Plan
from smpsim.simulation.cohorts.rules import rules_of

_LONG = 600  # sojourns in a path
_FEW_SHORT, _FEW_LONG = 150, 400  # individuals
_FOR_TABLES = 20_000  # sojourns: in fewer, only the slowest formulas would repay a table
_FOR_TABLES_IF_PERSONAL = 200


def run(plan: Plan, cohort: Cohort, rng: np.random.Generator, budget: Budget) -> Paths:
    personal = cohort.elapsed is not None or any(rule and rule.personal for rule in rules_of(plan.model))
    tables = plan.n * plan.per_path >= (_FOR_TABLES_IF_PERSONAL if personal and plan.reused else _FOR_TABLES)
    long = plan.per_path >= _LONG
    if personal or plan.n > (_FEW_LONG if long else _FEW_SHORT):
        return vector.run(cohort, rng, budget, tables=tables)
    if long:  # SFC64 is the quickest of NumPy's generators, which repays making one
        rng = np.random.Generator(np.random.SFC64(rng.integers(2**63, size=2)))
    return (few.long_paths if long else few.short_paths)(
        cohort, rules_of(plan.model, tables=tables), rng, budget, plan.per_path
    )
