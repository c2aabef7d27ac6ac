"""What a written table cannot hold, and how to get it back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smpsim.errors import argument, listing
from smpsim.numerics.arrays import Ints

# In these, a censored row with a later one after it is read as a gap in one individual's observation.
SHOW_GAPS = ("smpsim", "durations", "etm")


def column_for(role: str, covariates: Mapping[str, NDArray[Any]], held: NDArray[Any]) -> str:
    """The covariate that holds the clusters or the weights, or else a free name for them."""
    same = (name for name, values in covariates.items() if np.array_equal(values, held))
    free = (name for name in (role, f"{role}_id", f"{role} label") if name not in covariates)
    return next(same, None) or next(free)


def _sampling_columns(data: Any) -> dict[str, tuple[str, NDArray[Any]]]:
    """For the options cluster and weights, if the data have them: the column's name and its values."""
    held = {"cluster": data.clusters, "weights": data.weights}
    return {
        role: (column_for(role, data.covariates, values), values)
        for role, values in held.items()
        if values is not None
    }


def further_columns(data: Any, who: Ints) -> dict[str, Any]:
    """The covariates, clusters and weights of paths or visits, for rows of the individuals `who`."""
    columns = {
        name: pd.Categorical(values[who], data.categories[name]) if name in data.categories else values[who]
        for name, values in data.covariates.items()
    }
    for name, values in _sampling_columns(data).values():
        columns.setdefault(name, values[who])
    return columns


def losses(data: Any, layout: str, file: object) -> list[str]:
    """What is lost by writing paths or visits to `file`, as sentences."""
    lost = []
    shows_runs = "wait" in (getattr(data, "variables", None) or ())  # read_paths then finds the clusters
    options = [
        argument(role, name)
        for role, (name, _) in _sampling_columns(data).items()
        if not (shows_runs and (role, name) == ("cluster", "run"))
    ]
    in_service, resumes = getattr(data, "in_service", None), getattr(data, "resumes", None)
    if in_service is not None and (in_service if resumes is None else in_service & ~resumes).any():
        options.append("in_service=True")
    elif in_service is not None and resumes is None:
        options.append("new=True")
    if data.delayed_entry and layout != "lifetimes":
        options.append("delayed_entry=True")
    if options:
        lost.append(f"the table does not record {' and '.join(options)}. Give that again when you read it.")
    if resumes is not None and resumes.any() and layout not in SHOW_GAPS:
        lost.append(
            f"the {layout} layout cannot mark an unobserved gap, so the period after each is written as "
            "another individual. The smpsim layout can."
        )
    reordered = [
        name
        for name, order in data.categories.items()
        if name in data.covariates
        and (not all(isinstance(value, str) for value in order) or list(order) != sorted(order))
    ]
    if reordered and not str(file).lower().endswith((".parquet", ".pq")):
        lost.append(f"a text file cannot mark {listing(reordered)} as categories in order. Parquet can.")
    if data._changes is not None:
        lost.append(
            f"columns that vary within an individual are not written: {listing(data._changes.values)}."
        )
    return lost
