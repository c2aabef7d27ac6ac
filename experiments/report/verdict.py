"""Which methods can be trusted where."""

import numpy as np
import pandas as pd

from experiments.harness.cases import label_text

SIGMAS = 3
SLACK = 0.015  # a miss smaller than this is of no practical account, however well it is measured
FAILING = 0.05


def label_columns(summary: pd.DataFrame) -> list[str]:
    return list(summary.columns[: summary.columns.get_loc("method")])


def judged(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with each cell's scenario (`_name`, `_number`), miss (`_off`, `_margin`) and `_status`."""
    labels = summary[label_columns(summary)].astype(object)
    names = [
        label_text({key: value for key, value in row.items() if pd.notna(value)})
        for row in labels.to_dict("records")
    ]
    valid = (summary["replications"] - summary["failed"]).clip(lower=1)
    off = summary["coverage"] - summary["level"]
    noise = SIGMAS * np.sqrt(summary["level"] * (1 - summary["level"]) / valid)
    margin = noise.clip(lower=SLACK)
    failing = (summary["failed"] > FAILING * summary["replications"]) | (summary["replications"] == 0)
    status = np.select(
        [off < -margin, failing, off > margin, off.isna()], ["under", "fails", "over", "none"], "holds"
    )
    return summary.assign(
        _name=names,
        _number=pd.factorize(pd.Series(names))[0],
        _off=off,
        _noise=noise,
        _margin=margin,
        _status=status,
    )


def unseen_miss(cells: pd.DataFrame) -> str:
    """What the verdicts on these `judged` cells cannot rule out; empty if no method gave an interval."""
    margin = cells["_margin"][~cells["_status"].isin(["fails", "none"])].max()
    if pd.isna(margin):
        return ""
    return f"With these replications, a miss of up to {100 * margin:.1f} points can go unseen."


def _where(cells: pd.DataFrame, factors: list[str]) -> str:
    """The label or time whose values best set the sound cells apart."""
    sound = ~cells["_status"].isin(["under", "fails"])
    if sound.all() or not sound.any():
        return "everywhere" if sound.all() else "nowhere"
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


def verdicts(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, the most trustworthy first."""
    cells, rows = judged(summary), []
    shortest = cells.groupby(["_number", "t", "level"], dropna=False)["length"].transform("min")
    for method, own in cells.groupby("method", sort=False):
        counts, off = own["_status"].value_counts(), own["_off"].dropna()
        under, over, fails = (int(counts.get(status, 0)) for status in ("under", "over", "fails"))
        parts = [f"covers too seldom in {under}"] * (under > 0) + [f"often fails in {fails}"] * (fails > 0)
        parts = parts or [f"safe; covers too often in {over}" if over else f"holds its level in {len(own)}"]
        pointwise = counts.get("none", 0) == len(own)
        lengths = (own["length"] / shortest[own.index]).dropna()
        rows.append(
            {
                "method": method,
                "verdict": "gives no interval" if pointwise else f"{', '.join(parts)} of {len(own)} cells",
                "trust it": "" if pointwise else _where(own, [*label_columns(summary), "t", "level"]),
                "coverage - level": f"{100 * off.min():+.1f} to {100 * off.max():+.1f}" if len(off) else "",
                "length / shortest": f"{lengths.median():.2f}" if len(lengths) else "",
                "failed": f"{own['failed'].sum() / max(own['replications'].sum(), 1):.2%}",
                "rank": (pointwise, under + fails, over),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: row.pop("rank")))
