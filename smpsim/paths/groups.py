"""Subsets and groups of individuals, for both paths and visits."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smpsim.errors import SmpsimError, unknown
from smpsim.model.states import plain_name
from smpsim.numerics.arrays import Bools, Floats

# The fields of paths or visits, covariates aside, that hold one value for each individual or are None.
PER_INDIVIDUAL = ("ids", "counts", "clusters", "in_service", "resumes", "weights")


def selection(data: Any, keep: ArrayLike) -> tuple[Bools, Bools, dict[str, Any]]:
    """The masks of the kept individuals and of their rows, and the fields of the subset.

    Only the fields that paths and visits have in common are returned.
    """
    mask, lengths = np.asarray(keep), np.diff(data.offsets)
    if mask.dtype != bool or mask.shape != (len(data),):
        raise SmpsimError(f"keep must be {len(data)} true or false values, one for each individual.")
    common = {
        "offsets": np.append(0, np.cumsum(lengths[mask])),
        "covariates": {name: values[mask] for name, values in data.covariates.items()},
    }
    for name in PER_INDIVIDUAL:
        if (values := getattr(data, name, None)) is not None:
            common[name] = values[mask]
    return mask, np.repeat(mask, lengths), common


def relative_weights(data: Any) -> Floats | None:
    """The sampling weights scaled to a mean of 1, so that their unit changes no answer; None without any."""
    if data.weights is None or not len(data):
        return None
    return np.asarray(data.weights / np.average(data.weights, weights=data.counts))


def case_weights(data: Any) -> Floats:
    """What each path counts for in an estimate: its count times its relative weight."""
    counts = np.ones(len(data)) if data.counts is None else data.counts.astype(float)
    relative = relative_weights(data)
    return counts if relative is None else counts * relative


def covariate_name(covariates: Mapping[str, Any], asked: str) -> str:
    """The covariate that a name means, whatever its letter case."""
    names = {plain_name(name).casefold(): name for name in covariates}
    name = asked if asked in covariates else names.get(plain_name(asked).strip().casefold())
    if name is None:
        error = unknown("covariate", asked, covariates)
        raise SmpsimError(f"{error} A covariate is a further column with one value for each individual.")
    return name


def _text(value: object) -> str:
    """A value as text, so that 1, 1.0 and "1" compare equal."""
    return str(value).removesuffix(".0")


def groups_of(data: Any, asked: str) -> Iterator[tuple[Any, Bools]]:
    """Each value of the covariate `asked`, with the mask of its individuals.

    Values are sorted, or in a category's own order. Missing values come last, as None.
    """
    name = covariate_name(data.covariates, asked)
    codes, values = pd.factorize(data.covariates[name], sort=True)
    places = {_text(value): place for place, value in enumerate(data.categories.get(name, ()))}
    for code, value in sorted(enumerate(values.tolist()), key=lambda pair: places.get(_text(pair[1]), 0)):
        yield value, codes == code
    if (codes < 0).any():
        yield None, codes < 0
