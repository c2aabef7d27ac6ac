"""Refuse a fit or a test that would be scored against the truth of another question."""

from collections.abc import Mapping, Sequence

from estimators.parametric.options import OTHERS, pair_of
from experiments.scenarios.coefficients import how_to_state, mentions, terms_in, transition_of
from smpsim.errors import SmpsimError, listing
from smpsim.model.model import Model

_SCALES = {False: "log hazard ratio", True: "log time ratio"}


def check_scale(method: str, accelerated: object, model: Model, truths: Mapping[str, float]) -> None:
    """Refuse a fit of time ratios where the model's truth is a hazard ratio, or the reverse.

    `accelerated` is the fit's option. A true value of 0 is the same on both scales.
    """
    given = accelerated if isinstance(accelerated, Mapping) else {OTHERS: accelerated}
    by_pair = {key if key == OTHERS else pair_of(key, model.states): value for key, value in given.items()}
    for name in (name for name, truth in truths.items() if truth):
        for term in terms_in(name):
            transition = transition_of(model, term)
            pair = pair_of((transition.source, transition.dest), model.states)
            fitted = bool(by_pair.get(pair, by_pair.get(OTHERS)))
            if fitted != transition.accelerated:
                raise SmpsimError(
                    f"the method {method} estimates a {_SCALES[fitted]}, but the model's truth for {name} is "
                    f"a {_SCALES[transition.accelerated]}. {how_to_state(term)}"
                )


def check_groups(method: str, by: str | Sequence[str], estimands: Sequence[str]) -> None:
    """Refuse a log-rank test beside an estimand of another column, whose size and power it would not show."""
    columns = [by] if isinstance(by, str) else list(by)
    names = {name.strip() for column in columns for name in (column, *column.split(","))}
    for estimand in estimands:
        if not any(mentions(estimand, name) for name in names):
            raise SmpsimError(
                f"the method {method} compares the groups of {listing(columns)}, so it is no test of "
                f"{estimand}. Study the test and {estimand} in separate studies."
            )
