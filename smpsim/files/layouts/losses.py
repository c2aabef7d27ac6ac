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


def cluster_column(covariates: Mapping[str, NDArray[Any]], clusters: NDArray[Any]) -> str:
    """The covariate that holds the clusters, or else a free name for them."""
    same = (name for name, values in covariates.items() if np.array_equal(values, clusters))
    free = (name for name in ("cluster", "cluster_id", "cluster label") if name not in covariates)
    return next(same, None) or next(free)


def further_columns(data: Any, who: Ints) -> dict[str, Any]:
    """The covariates and clusters of paths or visits, for rows of the individuals `who`."""
    columns = {
        name: pd.Categorical(values[who], data.categories[name]) if name in data.categories else values[who]
        for name, values in data.covariates.items()
    }
    if data.clusters is not None:
        columns.setdefault(cluster_column(data.covariates, data.clusters), data.clusters[who])
    return columns


def losses(data: Any, layout: str, file: object) -> list[str]:
    """What is lost by writing paths or visits to `file`, as sentences."""
    options, lost = [], []
    if data.clusters is not None:
        options.append(argument("cluster", cluster_column(data.covariates, data.clusters)))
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
