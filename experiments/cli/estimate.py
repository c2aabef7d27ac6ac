"""The command that estimates from paths."""

import warnings
from typing import Annotated, Any

from experiments.cli import options as o
from experiments.cli.inputs import read, reads_paths
from experiments.cli.printing import PROBABILITIES, for_reading, say, show, with_points
from experiments.cli.unused import refuse_unused


@reads_paths
def estimate(
    paths: o.PathsFile,
    times: Annotated[
        str | None, o.option(text="Estimate at these times.  [default: round times]", value="5,10")
    ] = None,
    method: o.Method = None,
    level: o.Level = None,
    target: o.Target = None,
    start: o.Start = None,
    by: Annotated[
        list[str] | None,
        o.option(text="Estimate for each value of this column; repeat to cross columns.", value="COLUMN"),
    ] = None,
    quantiles: Annotated[
        str | None,
        o.option(text="Estimate these quantiles of the time to the target; 0.5 is the median.", value="0.5"),
    ] = None,
    restricted_mean: Annotated[
        str | None, o.option(text="Estimate the mean time to the target, restricted to T.", value="T")
    ] = None,
    dist: o.Dist = None,
    seed: o.Seed = None,
    plot: o.Plot = None,
    form: o.Format = o.Form.table,
    quantity: o.Quantity = None,
    state: o.States = None,
    reward: o.Reward = None,
    discount: o.Discount = None,
    since: o.Since = None,
    landmark: Annotated[
        str | None, o.option(text="With --since: condition on being in this state then.", value="STATE")
    ] = None,
    difference: Annotated[
        str | None, o.option(text="With --by: print each other group minus this group.", value="VALUE")
    ] = None,
    complement: o.Complement = False,
    allow: o.Allow = None,
    elapsed: Annotated[
        float | None, o.option(text="With --landmark: the time already spent in that state.", value="E")
    ] = None,
    test: Annotated[
        bool, o.option("--test", text="With --by: print the log-rank test, or for incidence Gray's test.")
    ] = False,
    strata: Annotated[
        list[str] | None, o.option(text="With --test: compare within each value; repeatable.", value="COLUMN")
    ] = None,
    bound: o.Bound = "both",
    summary: Annotated[
        bool,
        o.option(
            "--summary",
            text="For outages: MTBF, mean up time, MTTR and availability. --state names the up states.",
        ),
    ] = False,
    **reading: Any,
) -> None:
    """Estimate from recorded paths: the time D to reach a state, or any --quantity.

    With no --method, semi-markov is shown beside kaplan-meier or aalen-johansen, with a warning if they
    differ by more than chance. The others are binomial, normal, markov-mle, renewal-jackknife,
    renewal-bootstrap, parametric and, for intervals, turnbull.
    """
    from estimators import analyse, compare_groups, summarise_outages
    from smpsim.errors import LeftOutWarning
    from smpsim.plot.style import only_saving, save

    implied = "quantile" if quantiles else "restricted-mean" if restricted_mean else quantity
    if sum(map(bool, (times, quantiles, restricted_mean))) > 1 or quantity not in (None, implied):
        o.refuse(
            "give only one of --times, --quantiles and --restricted-mean, with a --quantity that takes it."
        )
    refuse_unused("--complement", given=complement, used=plot)
    o.check_outputs([paths], plot=plot)
    data = read(paths, **reading)
    goal, at = o.states(target, data.states), times or restricted_mean
    of_estimates = (times, quantiles, restricted_mean, method, level, dist, allow, plot, difference, landmark)
    asks_estimates = any((*of_estimates, reward, discount is not None, elapsed is not None, bound != "both"))
    if summary:
        others = (times, quantiles, restricted_mean, method, dist, allow, plot, difference, landmark, reward)
        numbers = (discount, elapsed, since)
        if any((*others, quantity, target, start, by, test, strata)) or numbers != (None,) * len(numbers):
            o.refuse(
                "--summary takes only --state, --level and --bound. Ask for the rest in another command."
            )
        table = summarise_outages(
            data, state=o.states(state, data.states), level=o.one_level(level), bound=bound
        )
        show(table, form)
        for note in table.attrs["notes"]:
            say(f"Note: {note}.")
        return
    if test and not asks_estimates:
        asked_of: dict[str, Any] = {
            "state": o.states(state, data.states),
            "target": goal,
            "start": start,
            "since": since,
        }
        show(compare_groups(data, by or [], quantity=quantity or "survival", strata=strata, **asked_of), form)
        return
    warnings.simplefilter("ignore", LeftOutWarning)  # printed below, as notes
    parametric: dict[str, Any] = {"dist": o.by_transition(dist, "weibull")} if dist else {}
    if allow:
        parametric["allow"] = ",".join(allow)
    analysis = analyse(
        data,
        implied,
        times=o.numbers("--times" if times else "--restricted-mean", at) if at else None,
        method=[name for text in method or [] for name in text.lower().split(",")],
        level=o.numbers("--level", level or "0.95"),
        bound=bound,
        target=goal,
        start=start,
        since=since,
        landmark=landmark,
        by=by,
        difference=difference,
        seed=seed,
        parametric=parametric,
        elapsed=elapsed,
        test=test,
        strata=strata,
        **o.quantity_options(data.states, state, reward, discount, quantiles),
    )
    asked = analysis.quantity
    about = (
        f"Target: {', '.join(goal or data.absorbing) or 'none'}"
        if asked.needs_target
        else f"Quantity: {asked.name}"
    )
    contrast = "" if difference is None else f" Each group minus {difference}."
    say(f"{about}. Start: {start or 'as in the sample'}.{contrast}")
    table = analysis.to_frame()
    table = with_points(table, "method") if quantity else table
    digits = PROBABILITIES if asked.is_share else {}
    if analysis.tests is None:
        show(table, form, digits)
    else:  # standard output holds one table
        say(f"{for_reading(table, digits)}\n")
        show(analysis.tests, form)
    for note in analysis.notes:
        say(f"Note: {note}.")
    if plot:
        with only_saving():
            save(analysis.plot(complement=complement), plot)
