"""The sample size at which a test reaches a power, from a study over several sizes.

A test's statistic grows as √n, so z = Φ^-1(power) is nearly a straight line in √n. The size is read from
the line through the two neighbouring sizes whose powers lie on either side of the wanted one.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from experiments.results.verdicts import label_columns, point_columns
from smpsim import checks
from smpsim.errors import SmpsimError

_COLUMNS = ["power", "n", "n_mcse", "note"]


def sample_sizes(summary: pd.DataFrame, power: float) -> pd.DataFrame:
    """A row for each test, point, level and combination of the labels other than n."""
    power = float(checks.fractions("power", checks.finite("power", power))[0])
    labels = label_columns(summary)
    if "rejection_rate" not in summary:
        raise SmpsimError(
            "no method gave a p-value, so there is no power. Add a test, such as fit or log-rank."
        )
    if "n" not in labels:
        raise SmpsimError("a sample size needs scenarios with the label n. Give n a list of sizes.")
    points = [key for key in point_columns(summary) if summary[key].notna().any()]
    keys = [*(name for name in labels if name != "n"), "method", *points, "level"]
    tests = summary.dropna(subset=["rejection_rate", "n"]).sort_values("n", kind="stable")
    rows = [
        (*values, power, *_size(own, power)) for values, own in tests.groupby(keys, sort=False, dropna=False)
    ]
    return pd.DataFrame(rows, columns=[*keys, *_COLUMNS]).astype({"n": "Int64", "n_mcse": float})


def _size(cells: pd.DataFrame, power: float) -> tuple[int | None, float, str]:
    """The size, its Monte Carlo standard error by the delta method, and a note. `cells` are ordered by n."""
    if "truth" in cells and (cells["truth"] == 0).all():
        return None, np.nan, "the truth is 0, so the rejection rate is the test's size"
    sizes = cells["n"].to_numpy(float)
    valid = (cells["replications"] - cells["failed"]).to_numpy(float)
    # A share of 0 or 1 has no probit, so it is moved in by half a replication.
    shares = np.clip(cells["rejection_rate"].to_numpy(), 0.5 / valid, 1 - 0.5 / valid)
    short = np.flatnonzero(shares < power)
    if not short.size:
        return None, np.nan, f"the power is already {shares[0]:.0%} at n = {sizes[0]:g}: add smaller sizes"
    if short[-1] == len(sizes) - 1:
        return None, np.nan, f"the power is only {shares[-1]:.0%} at n = {sizes[-1]:g}"
    pair = slice(short[-1], short[-1] + 2)
    (low, high), z = np.sqrt(sizes[pair]), special.ndtri(shares[pair])
    z_se = np.sqrt(shares[pair] * (1 - shares[pair]) / valid[pair] * 2 * np.pi) * np.exp(z**2 / 2)
    weight = (special.ndtri(power) - z[0]) / (z[1] - z[0])
    root = low + weight * (high - low)
    root_se = (high - low) / (z[1] - z[0]) * math.hypot((1 - weight) * z_se[0], weight * z_se[1])
    notes = []
    if (cells["rejection_rate"].to_numpy()[pair] % 1 == 0).any():
        notes.append(f"it is rough: add a size between {sizes[pair][0]:g} and {sizes[pair][1]:g}")
    if (failed := cells["failed"].to_numpy()[pair].sum()) > 0.01 * valid[pair].sum():
        notes.append(f"it leaves out {failed:,} replications that failed")
    return math.ceil(root**2 - 1e-9), float(2 * root * root_se), "; ".join(notes)
