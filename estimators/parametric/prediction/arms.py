"""What is asked about: a model or a system, with the covariates and settings of each row or strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsim.errors import SmpsimError
from smpsim.exact.obstacles import distinct_covariates, has_formulas
from smpsim.files.covariates import CovariateSource, covariate_columns, with_settings
from smpsim.model.covariates import Covariates, Profiles, distinct_rows
from smpsim.model.model import Model
from smpsim.model.overrides import Literal
from smpsim.model.system import System
from smpsim.model.system_versions import system_with_values
from smpsim.paths.sojourns import COLUMNS

_MOST_LABELLED = 40  # rows


@dataclass(frozen=True, eq=False)
class Arm:
    """A model for the average of some individuals, or a system."""

    model: Model | System
    covariates: Covariates

    @cached_property
    def who(self) -> Profiles | Covariates:
        """The individuals, as the exact solver takes them."""
        if not isinstance(self.model, Model) or has_formulas(self.model):
            return self.covariates
        return (
            distinct_rows(self.model, self.covariates)
            if self.model.covariates
            else Profiles(np.zeros((1, 0)), np.ones(1))
        )


def _table(
    model: Model, source: CovariateSource | None, settings: Mapping[str, Literal]
) -> Covariates | None:
    """Rows are known by their numbers, and a table of paths can serve, since its own columns are not
    needed.
    """
    if source is None:
        return None
    columns = covariate_columns(model, source, settings)
    if "id" in columns and len(set(columns["id"].tolist())) < len(columns["id"]):
        raise SmpsimError(
            "the covariates' id column repeats, so some individuals would count twice. Give each one row."
        )
    return {f"({name})" if name in COLUMNS else name: values for name, values in columns.items()}


def arms_for(
    model: Model | System, source: CovariateSource | None, settings: Sequence[Mapping[str, Literal]]
) -> list[Arm]:
    """An arm for each set of values, all with the same individuals."""
    if isinstance(model, System):
        if source is not None:
            raise SmpsimError("a system takes no covariates=. Give its parts variables, or use set=.")
        return [Arm(system_with_values(model, values), {}) for values in settings]
    table = _table(model, source, settings[0])
    return [Arm(*with_settings(model, table, values)) for values in settings]


def by_row(arms: Sequence[Arm]) -> tuple[list[list[Arm]], list[int]]:
    """The arms of each different row of covariates, and each row's place among them."""
    if not arms[0].covariates:
        return [list(arms)], [0]
    assert isinstance(arms[0].model, Model)
    places = distinct_covariates(arms[0].model, arms[0].covariates)[1]
    firsts = np.unique(places, return_index=True)[1]
    cases = [
        [
            Arm(arm.model, {name: values[row : row + 1] for name, values in arm.covariates.items()})
            for arm in arms
        ]
        for row in firsts
    ]
    return cases, places.tolist()


def row_labels(arm: Arm, settings: Mapping[str, Literal]) -> list[str]:
    """The first rows of covariates in words, such as "arm = new, age = 60", for a picture's legend.

    Of several rows, only the columns in which they differ are named.
    """
    if not isinstance(arm.model, Model):
        return []
    used = {*arm.model.variables, *(name.partition("[")[0] for name in arm.model.covariates)} - set(settings)
    columns = {
        name: values[:_MOST_LABELLED].tolist() for name, values in arm.covariates.items() if name in used
    }
    columns = {name: values for name, values in columns.items() if len(set(values)) > 1} or columns
    return [
        ", ".join(
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in zip(columns, row, strict=True)
        )
        for row in zip(*columns.values(), strict=True)
    ]
