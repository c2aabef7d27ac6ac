"""Fits in which likelihoods share parameters: across strata, by common effects, or through a frailty.

Each Cox transition, and each stratum of a parametric one, is a `Block` with its own likelihood. The
coordinates are the blocks' distributions in turn, then the effects, and last any frailty's ln variance.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimators.likelihood.maximum import Maximum, NoMaximum, maximise
from estimators.likelihood.sandwich import sandwich_root
from estimators.likelihood.total import Total
from estimators.parametric.baseline import with_baselines
from estimators.parametric.cox import PartialLikelihood, RiskSums
from estimators.parametric.design import Terms
from estimators.parametric.families import Family
from estimators.parametric.frailty import Exposure, FrailtyLikelihood, Groups
from estimators.parametric.options import FamilyName
from estimators.parametric.race import RaceLikelihood
from estimators.parametric.regression import PILOT, Regression, explained, thinned
from estimators.parametric.submodel import FRAILTY_ROW, Submodel, submodel_at
from smpsim import limits
from smpsim.distributions.continuous import Gamma
from smpsim.distributions.cox import CoxBaseline
from smpsim.errors import NotComputable, counted
from smpsim.model.model import Transition, changed
from smpsim.model.states import CENSORED
from smpsim.model.variables import SharedDraw
from smpsim.numerics.arrays import Floats, Ints

_STAND_IN = CoxBaseline(times=[1], steps=[1], last=1)  # until the effects are known
_NO_VARIANCE = 1e-4


@dataclass(frozen=True)
class Block:
    """One likelihood of the sum. `family` is None for Cox, and `places` are its coordinates among all."""

    regression: Regression
    terms: Terms
    family: Family | None
    stratum: str | None
    rows: Ints | None  # of the regression's table; None for all
    places: Ints

    def likelihood(self) -> PartialLikelihood | RaceLikelihood:
        if self.family is None:
            return self.regression.partial_likelihood(self.terms, self.rows)
        return self.regression.likelihood(self.family, self.terms, self.rows)

    def transition(self, z: Floats) -> Transition:
        own, effects = np.split(z[self.places], [len(self.family.names) if self.family else 0])
        sojourn = _STAND_IN if self.family is None else self.family.distribution(own)
        return self.regression.transition(sojourn, self.terms, effects, self.stratum)


def _strata(regression: Regression, family: Family) -> Iterator[tuple[str | None, Ints | None]]:
    """Yield the name and the rows of each stratum of a parametric transition."""
    if regression.strata is None:
        yield None, None
        return
    strata = regression.design.strata[1]
    if len(strata) > limits.PARAMETRIC_STRATA:
        raise NotComputable(
            f"its {len(strata):,} strata are past the limit of {limits.PARAMETRIC_STRATA} for a "
            f"distribution; "
            'use dist="cox", or frailty= in place of strata='
        )
    for number, indicator in enumerate(strata):
        rows = np.flatnonzero(regression.strata == number)
        events = regression.table.copies[rows] @ (regression.ended[rows] > 0)
        if events < len(family.names):
            raise NotComputable(
                f"the stratum {indicator.name} has {counted(int(events), 'event')}, too few for a "
                'distribution of its own; join it to another, or use dist="cox"'
            )
        yield indicator.name, rows


def _effect_keys(regression: Regression) -> list[tuple[Hashable, str]]:
    """What identifies each of a transition's effects: whose it is, and its name."""
    return [
        (regression.common.get(term, regression.ends), effect.name)
        for term, effects in regression.design.effects(regression.choice.effects).items()
        for effect in effects
    ]


class Joint:
    """The likelihood of some transitions, each with one family.

    With `at_zero`, a family that does not keep its form under the effects holds where the covariates are 0.
    """

    def __init__(
        self, regressions: Sequence[Regression], families: Sequence[FamilyName], *, at_zero: bool
    ) -> None:
        self.regressions, self.has_moved_origin = regressions, False
        self.notes: list[str] = []
        scales: dict[tuple[Hashable, str], float] = {}  # a common effect needs one scale in all
        starts: list[float] = []
        blocks, keys_of_blocks = [], []
        for regression, choice in zip(regressions, families, strict=True):
            regression.check_events(0)
            terms, keys = regression.terms, _effect_keys(regression)
            scale = np.array([scales.setdefault(*pair) for pair in zip(keys, terms.scale, strict=True)])
            terms = terms if (scale == terms.scale).all() else terms.rescaled(scale)
            if choice == "cox":
                blocks.append(Block(regression, terms, None, None, None, np.arange(0)))
                keys_of_blocks.append(keys)
                continue
            family, start = regression.baseline_alone(choice)
            regression.check_events(len(start))
            if terms.names and not family.keeps_form(accelerated=regression.choice.accelerated):
                self.notes.append(regression.origin_note(choice, at_zero=at_zero))
                terms, self.has_moved_origin = terms.uncentred() if at_zero else terms, at_zero
            for stratum, rows in _strata(regression, family):
                blocks.append(
                    Block(regression, terms, family, stratum, rows, len(starts) + np.arange(len(start)))
                )
                keys_of_blocks.append(keys)
                starts += start.tolist()
        places = {key: place for place, key in enumerate(scales, len(starts))}
        self.blocks = [
            replace(block, places=np.array([*block.places, *(places[key] for key in keys)], dtype=np.intp))
            for block, keys in zip(blocks, keys_of_blocks, strict=True)
        ]
        self.effects = [name for _, name in scales]
        self.start = np.append(starts, np.zeros(len(scales)))
        self.parts = [block.likelihood() for block in self.blocks]
        self.total = Total(self.parts, [block.places for block in self.blocks])
        self.tolerance = max(regression.tolerance for regression in regressions)

    def maximum(self) -> Maximum:
        """The maximum with no frailty. A large Cox fit takes its starting values from a sample of its
        rows.
        """
        start, block = self.start, self.blocks[0]
        if len(self.blocks) == 1 and block.family is None:
            size = len(block.regression.table)
            if len(pilot := thinned(size, PILOT)) < size and block.regression.ended[pilot].any():
                with suppress(NoMaximum):
                    start = maximise(replace(block, rows=pilot).likelihood(), start).z
        return maximise(self.total, start, tolerance=self.tolerance)

    def submodel(self, maximum: Maximum, sandwich: Floats | None, frailty: str | None = None) -> Submodel:
        submodel = submodel_at(
            maximum,
            lambda z: [block.transition(z) for block in self.blocks],
            [block.regression.events for block in self.blocks],
            sandwich,
            frailty,
        )
        for block, part in zip(self.blocks, self.parts, strict=True):
            if isinstance(part, PartialLikelihood):
                at = RiskSums(part, maximum.z[block.places])
                submodel = with_baselines(submodel, block.regression, block.terms, at)
        return replace(submodel, notes=self.notes)

    def with_frailty(self, groups: Groups) -> FrailtyLikelihood:
        """The marginal likelihood of these transitions under a frailty that the `groups` share."""
        at_risk, before_entry, events = [], [], np.zeros(len(groups.mass))
        for block, part in zip(self.blocks, self.parts, strict=True):
            assert isinstance(part, RaceLikelihood)
            regression = block.regression
            rows = np.arange(len(regression.table)) if block.rows is None else block.rows
            table, x = regression.table.take(rows), block.terms.scaled[rows]
            events += groups.totals(table.individual, (table.dest == regression.dest).astype(float))
            censored = replace(table, dest=np.full(len(table), CENSORED))
            if table.exit.any():
                at_risk.append(Exposure(part.on(censored, x), part, block.places))
            late = groups.entered_late[table.individual] & (np.diff(table.individual, prepend=-1) != 0)
            if (late := late & (table.entered > 0)).any():
                unseen = replace(censored, exit=table.entered, entry=None).take(late)
                before_entry.append(Exposure(part.on(unseen, x[late]), part, block.places))
        return FrailtyLikelihood(self.total, at_risk, before_entry, groups, events)


def fit_jointly(
    regressions: Sequence[Regression], families: Sequence[FamilyName], groups: Groups | None = None
) -> Submodel:
    """Fit some transitions together, each with its family, and with a frailty if there are `groups`."""
    joint = Joint(regressions, families, at_zero=True)
    try:
        try:
            maximum = joint.maximum()
        except NoMaximum:
            if not joint.has_moved_origin:
                raise
            joint = Joint(regressions, families, at_zero=False)
            maximum = joint.maximum()
    except NoMaximum as failure:
        if any(block.stratum for block in joint.blocks) and not failure.diverging(joint.effects):
            raise NotComputable(
                "some stratum has too few different times for a distribution of its own; join strata, or use "
                'dist="cox" or dist="exponential"'
            ) from None
        raise explained(failure, joint.effects) from None
    if groups is not None:
        return _with_frailty(joint, maximum, groups)
    clusters = regressions[0].clusters
    return joint.submodel(
        maximum, None if clusters is None else sandwich_root(joint.total, maximum, clusters)
    )


def _with_frailty(joint: Joint, plain: Maximum, groups: Groups) -> Submodel:
    """The fit with a frailty, from the maximum `plain` without one. The variance may be estimated at 0."""
    likelihood, maximum = joint.with_frailty(groups), None
    with np.errstate(all="ignore"):
        guess = likelihood.moment_estimate(plain.z)
    # A score below 0 at θ = 0 shows only a local maximum, so the search is always made.
    try:
        start = np.append(plain.z, np.log(np.clip(np.nan_to_num(guess), 0.2, 2)))
        maximum = maximise(likelihood, start, tolerance=joint.tolerance)
    except NoMaximum as failure:
        if failure.z[-1] > np.log(100 * _NO_VARIANCE):
            raise NotComputable(
                "the likelihood has no maximum with a frailty, whose variance these data cannot tell from "
                "the "
                "shape of the hazard; leave out frailty=, and allow for dependence with cluster= or "
                "robust=True"
            ) from None
    if (
        maximum is None
        or maximum.z[-1] < np.log(_NO_VARIANCE)
        or maximum.log_likelihood < plain.log_likelihood
    ):
        return _without_variance(joint, plain, groups)
    clusters = joint.regressions[0].clusters
    sandwich = None if clusters is None else sandwich_root(likelihood, maximum, groups.units(clusters))
    design = joint.regressions[0].design
    taken = [*design.columns, *design.categories, groups.column]  # a frailty index is a common covariate
    name = "shared_frailty" if "frailty" in map(str.casefold, taken) else "frailty"
    submodel, shape = joint.submodel(maximum, sandwich, name), float(np.exp(-maximum.z[-1]))
    # θ = 0 is on the boundary, so the statistic is 0 half the time and otherwise chi-squared.
    p_value = float(special.chdtrc(1, 2 * (maximum.log_likelihood - plain.log_likelihood))) / 2
    return replace(
        submodel,
        transitions=[changed(transition, hazard_ratio=name) for transition in submodel.transitions],
        variables={name: SharedDraw(Gamma(shape=shape, rate=shape), groups.column)},
        frailty_p_value=p_value,
        frailties=likelihood.posterior_means(maximum.z)[groups.group],
    )


def _without_variance(joint: Joint, plain: Maximum, groups: Groups) -> Submodel:
    """The fit whose frailty has the variance 0: the ordinary one, with a row and a parameter more."""
    clusters = joint.regressions[0].clusters
    maximum = replace(plain, constraints=-1)
    submodel = joint.submodel(
        maximum, None if clusters is None else sandwich_root(joint.total, plain, clusters)
    )
    row = {**submodel.rows[-1], "parameter": FRAILTY_ROW, "estimate": 0.0, "se": np.nan}
    reported = np.pad(submodel.reported, ((0, 0), (0, 1)))
    return replace(submodel, rows=[*submodel.rows, row], reported=reported, frailty_p_value=1.0)
