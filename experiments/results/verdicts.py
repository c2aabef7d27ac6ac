"""Verdicts on whether each method's intervals cover as often as they claim.

A cell is one scenario, point and level. Its coverage gets Clopper-Pearson limits that hold for all of a
method's cells at once, with 95% confidence (Bonferroni). With L the level and ε the tolerance, the cell is

    shown to miss    if its upper limit is below L, and its coverage below L - ε,
    shown to hold    if its lower limit is above L - ε,

and otherwise undecided. A method with no interval is judged in the same way on |bias| / empirical_se.
One with an interval has a large bias where that ratio is over 0.4 and is not chance, even if it covers.
"""

from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators.core.intervals import clopper_pearson
from experiments.harness.cases import KEYS, label_text
from smpsim.errors import counted
from smpsim.numerics.arrays import Bools, Floats

SLACK = 0.015  # a miss smaller than this does not matter in practice, however well it is measured
BIAS_SLACK = 0.1  # in the estimate's own standard deviations: it adds 1% to the mean squared error
LARGE_BIAS = 0.4  # in the same unit: with it, a 95% interval of the right length covers only 93%
FAILING = 0.05
_SOUND = ("holds", "over", "unbiased")
_UNSOUND = ("under", "fails", "biased")
RULE = (
    "A cell is one scenario, point and level. It is shown to hold when its coverage is no more than "
    f"{100 * SLACK:g} points under its level, and shown to miss when it is under its level and seen to be "
    "further. Both are with 95% confidence for all of a method's cells at once. A method often fails where "
    f"it gives no result in over {FAILING:.0%} of replications. One with no interval is biased where its "
    f"bias is over {BIAS_SLACK:g} of its standard error. One with an interval has a large bias where "
    f"that is over {LARGE_BIAS:g} of the estimate's standard deviation, even if the interval covers."
)


def label_columns(summary: pd.DataFrame) -> list[str]:
    """The summary's columns that label a scenario: those before `method`."""
    return list(takewhile(lambda name: name != "method", summary.columns))


def point_columns(summary: pd.DataFrame) -> list[str]:
    """The summary's columns that identify a point within a scenario, such as t."""
    return [key for key in KEYS if key in summary.columns[len(label_columns(summary)) :]]


def _slack(level: Floats) -> Floats:
    return np.minimum(SLACK, (1 - level) / 2)


def _is_shown_to_miss(share: Floats, upper: Floats, level: Floats) -> Bools:
    """The module's rule, for a share of the replications and its upper limit."""
    return (upper < level) & (share - level < -_slack(level))


def judged(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with each cell's verdict, by the module's rule, in extra columns.

    `_name` and `_number` identify the scenario. `_off` is the coverage minus the level, and `_noise` the
    half-width of its simultaneous Monte Carlo band. `_status` is the verdict, and `_large_bias` marks a
    large bias beside an interval. `_needed` is the number of
    replications at which a method that is exactly right would be shown to hold in every cell with probability
    0.9.
    """
    labels = summary[label_columns(summary)].astype(object)
    names = [
        label_text({str(key): value for key, value in row.items() if pd.notna(value)})
        for row in labels.to_dict("records")
    ]
    valid, level = (
        (summary["replications"] - summary["failed"]).clip(lower=1).to_numpy(),
        summary["level"].to_numpy(),
    )
    cells = summary.groupby("method", sort=False)["level"].transform("size").to_numpy()
    covered, excess = (
        summary["covered"].to_numpy(float, na_value=np.nan),
        summary["coverage"].to_numpy() - level,
    )
    slack, z = _slack(level), -special.ndtri(0.025 / cells)
    lower, upper = (
        limit[:, 0] for limit in clopper_pearson(np.nan_to_num(covered), valid, (1 - 0.05 / cells)[:, None])
    )
    with np.errstate(all="ignore"):
        bias = np.where(summary["bias"] == 0, 0, np.abs(summary["bias"] / summary["empirical_se"]))
    no_interval, bias_margin = np.isnan(excess), np.where(summary["empirical_se"] == 0, 0, z / np.sqrt(valid))
    with np.errstate(all="ignore"):
        # A simulated truth's error is no bias of the method, and nor is the rounding of a constant estimate.
        chance = np.hypot(bias_margin, np.nan_to_num(z * summary["truth_se"] / summary["empirical_se"]))
        real = np.abs(summary["bias"]) > 1e-6 * np.abs(summary["truth"]) + 1e-12
        large_bias = ~no_interval & real & (bias > np.maximum(chance, LARGE_BIAS))
    failing = (summary["failed"] > FAILING * summary["replications"]) | (summary["replications"] == 0)
    conditions = {
        "under": _is_shown_to_miss(summary["coverage"].to_numpy(), upper, level),
        "fails": failing.to_numpy(),
        "biased": no_interval & (bias > np.maximum(bias_margin, BIAS_SLACK)),
        "unbiased": no_interval & (bias + bias_margin < BIAS_SLACK),
        "none": no_interval & summary["bias"].isna().to_numpy(),
        "over": (lower > level) & (excess > slack),
        "holds": ~no_interval & (lower > level - slack),
    }
    # Enough to show, nine times in ten, that every cell holds if it is exactly right.
    spread = np.where(no_interval, 1 / BIAS_SLACK, np.sqrt((level - slack) * (1 - level + slack)) / slack)
    enough = ((z - special.ndtri(0.1 / cells)) * spread) ** 2 * summary["replications"].to_numpy() / valid
    return summary.assign(
        _name=names,
        _number=pd.factorize(pd.Series(names))[0],
        _off=excess,
        _large_bias=large_bias,
        _noise=z * np.sqrt(level * (1 - level) / valid),
        _status=np.select(list(conditions.values()), list(conditions), "undecided"),
        _needed=np.maximum(enough, 2 * summary["replications"]),  # a borderline method takes more
    )


def _round_up(number: float) -> int:
    """The number, rounded up to two significant digits."""
    unit = 10 ** (len(str(int(number))) - 2)
    return int(np.ceil(number / unit) * unit)


def advice(cells: pd.DataFrame) -> str:
    """A sentence on how many replications would decide the `judged` cells; empty if all are decided."""
    if not len(undecided := cells[cells["_status"] == "undecided"]):
        return ""
    return (
        f"{len(undecided):,} of {counted(len(cells), 'cell')} {'is' if len(undecided) == 1 else 'are'} "
        "undecided with these replications. "
        f"About {_round_up(undecided['_needed'].max()):,} would decide them."
    )


def _where(cells: pd.DataFrame, factors: list[str]) -> str:
    """A phrase for where a method is sound: the values of the factor that best separates the sound cells."""
    sound, unsound = cells["_status"].isin(_SOUND), cells["_status"].isin(_UNSOUND)
    if sound.all() or unsound.all():
        return "everywhere" if sound.all() else "nowhere"
    if not sound.any() or not unsound.any():
        return "not everywhere" if unsound.any() else "undecided"
    best, covered = "no simple pattern", 0
    for factor in factors:
        clean = sound.groupby(cells[factor], sort=False).all()
        values = clean.index[clean]
        if pd.api.types.is_numeric_dtype(clean.index):
            span = (clean.index >= values.min()) & (clean.index <= values.max())
            if not clean[span].all():  # sound at 15 and 19 but not at 17 is chance
                continue
        if (count := cells[factor].isin(values).sum()) > covered and len(values) <= 6:
            best, covered = (
                f"{factor} = {', '.join(f'{v:g}' if isinstance(v, float) else str(v) for v in values)}",
                count,
            )
    return best


def _verdict(own: pd.DataFrame) -> str:
    counts = own["_status"].value_counts()
    sound = counts.get("holds", 0) + counts.get("over", 0)
    parts = {
        "shown to miss in {}": counts.get("under", 0),
        "biased in {}": counts.get("biased", 0),
        "often fails in {}": counts.get("fails", 0),
        "shown to hold in {}" + (f" ({counts['over']} too often)" if "over" in counts else ""): sound,
        "no bias of account in {}": counts.get("unbiased", 0),
        "undecided in {}": counts.get("undecided", 0),
    }
    said = ", ".join(text.format(count) for text, count in parts.items() if count)
    if not said:
        return "gives no estimate or interval"
    biased = own["_large_bias"].sum()
    return f"{said} of {counted(len(own), 'cell')}" + (f"; a large bias in {biased}" if biased else "")


def _verdict_on_a_test(own: pd.DataFrame) -> str:
    """A test's size is judged as coverage is, on the share of replications in which it does not reject."""
    null = own[(own["truth"] == 0) & own["rejection_rate"].notna()]
    if null.empty:
        return "a test: see its rejections"
    valid, level = (null["replications"] - null["failed"]).to_numpy(), null["level"].to_numpy()
    kept = 1 - null["rejection_rate"].to_numpy()
    upper = clopper_pearson(np.round(kept * valid), valid, np.array([1 - 0.05 / len(null)]))[1][:, 0]
    too_often = np.count_nonzero(_is_shown_to_miss(kept, upper, level))
    size = f"a test: where the truth is 0 it rejects {_span(null['rejection_rate'], '.1%')}"
    return size + (f", too often in {too_often} of {counted(len(null), 'cell')}" if too_often else "")


def _span(values: pd.Series, form: str) -> str:
    return f"{values.min():{form}} to {values.max():{form}}" if values.notna().any() else ""


def verdicts(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, the most trustworthy first."""
    rows: list[dict[str, Any]] = []
    cells, points = judged(summary), [*point_columns(summary), "level"]
    best = cells.groupby(["_number", *points], dropna=False)[["length", "rmse"]].transform("min")
    for method, own in cells.groupby("method", sort=False):
        counts, needed = own["_status"].value_counts(), own["_needed"][own["_status"] == "undecided"]
        lengths, errors = ((own[name] / best[name][own.index]).dropna() for name in ("length", "rmse"))
        test = counts.get("none", 0) == len(own)
        rows.append(
            {
                "method": method,
                "verdict": _verdict_on_a_test(own) if test and "rejection_rate" in own else _verdict(own),
                "trust it": "" if test else _where(own, [*label_columns(summary), *points]),
                "to decide": f"{_round_up(needed.max()):,}" if len(needed) else "",
                "coverage - level": _span(100 * own["_off"], "+.1f"),
                "length / shortest": f"{lengths.median():.2f}" if len(lengths) else "",
                "rmse / least": f"{errors.median():.2f}" if len(errors) else "",
                "rejects": _span(own.get("rejection_rate", pd.Series()), ".1%"),
                "failed": f"{own['failed'].sum() / max(own['replications'].sum(), 1):.2%}",
                "rank": (
                    own["_off"].isna().all(),
                    own["_status"].isin(_UNSOUND).sum(),
                    own["_large_bias"].sum(),
                    counts.get("undecided", 0),
                    counts.get("over", 0),
                ),
            }
        )
    table = pd.DataFrame(sorted(rows, key=lambda row: row.pop("rank")))
    return table.drop(
        columns=[name for name in ("to decide", "rmse / least", "rejects") if not table[name].any()]
    )
