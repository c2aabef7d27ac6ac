"""A system's summary: how busy each resource is, and which parts cause its failures and its downtime."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.bounds import open_ended
from estimators.parametric.prediction.answering import answer
from estimators.parametric.prediction.arms import Arm
from estimators.parametric.prediction.task import Task
from smpsim.errors import SmpsimError
from smpsim.model.channels import OUTSIDE, Channels, blamed
from smpsim.model.system import System
from smpsim.model.system_binding import bind_system
from smpsim.model.variables import parsed
from smpsim.numerics.arrays import Bools, Floats, ratio
from smpsim.quantities import Intervals, Quantity, Solver
from smpsim.quantities.intervals import exactly
from smpsim.quantities.of_systems import ChannelPayoff

FAILURES, DOWNTIME = "share of failures", "share of downtime"


@dataclass(frozen=True, eq=False)
class _Ratios(Quantity):
    """Ratios of long-run rates.

    Row i is `tops[i]` over `bottoms[i]`, both of which are weights on the channels.
    """

    tops: Floats
    bottoms: Floats
    down: Bools | None

    name = "summary"
    needs_target = False

    def rows(self) -> dict[str, Floats]:
        return {"place": np.arange(len(self.tops), dtype=float)}

    def evaluate(self, solver: Solver, states: Sequence[str]) -> Intervals:
        rates = solver.long_run(
            [ChannelPayoff(row, self.down) for row in (*self.tops, *self.bottoms)]
        ).estimate
        tops, bottoms = np.split(rates, 2)
        return exactly(np.where(bottoms > 0, ratio(tops, bottoms), np.nan))


def _measures(system: System, down: Bools | None) -> tuple[list[tuple[str, str]], _Ratios]:
    channels = Channels(bind_system(system))
    rows: list[tuple[str, str, list[int], list[int]]] = []
    for name in system.resources:
        rows.append(
            (name, "utilisation", [channels.integral(f"{name}.busy")], [channels.integral(f"{name}.size")])
        )
        # By Little's law, the total time spent waiting over the number of requests.
        rows.append(
            (
                name,
                "mean wait",
                [channels.integral(f"{name}.waiting")],
                [channels.count(OUTSIDE, f"{name}.requests")],
            )
        )
    causes = [part.name for part in system.parts]
    # A change of shift can itself cause a failure only through a condition on a resource.
    texts = [*system.states.values(), *(t.when for part in system.parts for t in part.model.transitions)]
    read = {name for text in texts if isinstance(text, str) for name in parsed(text).names}
    on_resources = {f"{name}.{what}" for name in system.resources for what in ("busy", "waiting")}
    if read & on_resources and any(resource.size.lasting for resource in system.resources.values()):
        causes.append(OUTSIDE)
    failures = {cause: channels.count(OUTSIDE, blamed(cause)) for cause in causes}
    downtime = {cause: channels.integral(blamed(cause)) for cause in causes}
    for cause in causes if down is not None else ():
        for measure, places in ((FAILURES, failures), (DOWNTIME, downtime)):
            rows.append((cause or "a change of shift", measure, [places[cause]], list(places.values())))
    tops, bottoms = (
        np.array([np.isin(np.arange(len(channels)), row[side]) for row in rows], dtype=float)
        for side in (2, 3)
    )
    return [row[:2] for row in rows], _Ratios(tops, bottoms, down)


def summary_table(arm: Arm, task: Task, failed: Bools, bound: str) -> pd.DataFrame:
    """`failed` marks the system's states that count as down. With none, the last state does."""
    system = arm.model
    if not isinstance(system, System):
        raise SmpsimError(
            "summary= describes the resources and parts of a system, and this is a model. Leave it out."
        )
    if failed[len(system.states) :].any():
        raise SmpsimError("with summary=, target= names those of the system's own states that count as down.")
    if not system.resources and len(system.states) < 2:
        raise SmpsimError(
            "the system has no resources and no states to fail in, so there is nothing to summarise."
        )
    down = (
        failed[: len(system.states)]
        if failed.any()
        else np.arange(len(system.states)) == len(system.states) - 1
    )
    names, ratios = _measures(system, down if len(system.states) > 1 else None)
    result = answer([arm], replace(task, quantity=ratios, on_plain_scale=True))
    intervals, (items, measures) = result.intervals, zip(*names, strict=True)
    most = np.where(np.array(measures) == "mean wait", np.inf, 1)
    lower, upper = np.maximum(intervals.lower[:, 0], 0), np.minimum(intervals.upper[:, 0], most)
    if measures.count(FAILURES) == 1:  # a lone part causes every failure, with certainty
        for row in np.flatnonzero(np.isin(measures, (FAILURES, DOWNTIME)) & (intervals.estimate == 1)):
            lower[row], upper[row], intervals.se[row], intervals.notes[row] = 1, 1, 0, ""
    lower, upper = open_ended(lower, upper, bound, 0, most)
    table = pd.DataFrame(
        {
            "name": items,
            "measure": measures,
            "level": task.levels[0] if bound == "both" else round((1 + task.levels[0]) / 2, 14),
            "estimate": intervals.estimate,
            "lower": lower,
            "upper": upper,
            "se": intervals.se,
            "note": [
                note
                or (
                    "no failure or request happens in the long run, or none was seen"
                    if np.isnan(value)
                    else ""
                )
                for note, value in zip(intervals.notes, intervals.estimate, strict=True)
            ],
            "mc_se": result.mc_se,
        }
    )
    # The resources come first, and then the parts, with the greatest share of downtime first.
    shares = dict(table[table["measure"] == DOWNTIME][["name", "estimate"]].to_numpy().tolist())
    table = table.iloc[
        np.argsort([-np.nan_to_num(shares.get(name, 2.0)) for name in items], kind="stable")
    ].reset_index(drop=True)
    failing = [
        name for name, is_down in zip(system.states, down, strict=True) if is_down and len(system.states) > 1
    ]
    table.attrs["method"] = result.method + (
        f" A failure is an entry into {'+'.join(failing)}." if failing else ""
    )
    return table
