"""Options that several commands share, and the parsing of their values."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

from typer import Argument, Option

_EXAMPLE = '{dist = "exponential", rate = 2}'


class Form(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def option(*names: str, text: str, value: str | None = None) -> Any:
    return Option(*names, help=text, metavar=value, show_default=False)


Format = Annotated[Form, Option("--format", help="How to print the table.")]
Seed = Annotated[int | None, option(text="Seed of the random numbers.", value="S")]
Level = Annotated[
    list[str] | None, option(text="Confidence level, or several.  [default: 0.95]", value="0.95")
]
Bound = Annotated[
    str, option(text="Give a one-sided confidence limit.  [default: both]", value="both|lower|upper")
]
Target = Annotated[
    list[str] | None,
    option(text="State to reach; repeatable.  [default: the absorbing states]", value="STATE"),
]
Start = Annotated[
    str | None, option(text="Condition on having just entered this state at time 0.", value="STATE")
]
Method = Annotated[list[str] | None, option(text="A method's name, or all; repeatable.", value="NAME")]
Plot = Annotated[Path | None, option(text="Save a picture as .png, .svg or .pdf.", value="FILE")]
Covariates = Annotated[
    Path | None, option(text="Table of covariates, with a row for each individual.", value="FILE")
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="Model file (TOML).")]
PathsFile = Annotated[str, Argument(metavar="PATHS", help="Table of paths, or - for standard input.")]
ResultFolder = Annotated[Path, Argument(metavar="DIR", help="A study's result folder.")]

Column = Annotated[
    list[str] | None,
    option(
        text="Name the column for a role: id, from, to, start, stop, duration, time, state, status, count, "
        "entry, left, right, mode, or covariate for none; repeatable.",
        value="ROLE=NAME",
    ),
]
Censored = Annotated[
    list[str] | None,
    option(
        text="The code that marks censoring; `same` if it is from = to; `none` if there is none.",
        value="CODE",
    ),
]
Event = Annotated[
    list[str] | None, option(text="A status that means the event happened; repeatable.", value="CODE")
]
Where = Annotated[
    str | None, option(text='Use only the rows for which this holds, such as "age > 40".', value="EXPRESSION")
]
Encoding = Annotated[
    str | None, option(text="Encoding of a text file, such as shift-jis or cp1250.", value="NAME")
]
Exact = Annotated[
    list[str] | None,
    option(text="For visits: a state whose time of entry is known, such as death.", value="STATE"),
]
Since = Annotated[
    float | None, option(text="Condition on the event not having happened by time T.", value="T")
]
Quantity = Annotated[
    str | None,
    option(
        text="survival, quantile, restricted-mean, mean, incidence, occupancy, time-in-state, "
        "entries, reward, steady-state, recurrence, reward-rate or hazard.",
        value="NAME",
    ),
]
States = Annotated[
    list[str] | None,
    option(text="The quantity's state; repeatable, and a+b joins two.  [default: all]", value="STATE"),
]
Reward = Annotated[
    list[str] | None,
    option(
        text="One of the model's rewards; or STATE=RATE for each unit of time and FROM:TO=AMOUNT, repeated.",
        value="NAME",
    ),
]
Discount = Annotated[
    float | None, option(text="Rate at which rewards are discounted, continuously.", value="RATE")
]
Dist = Annotated[
    list[str] | None,
    option(
        text="exponential, weibull, gamma, lognormal, loglogistic, gompertz, auto to choose among those by "
        "AIC, gengamma, spline or cox; 1:2=spline gives one transition its own.  [default: weibull]",
        value="NAME",
    ),
]
Allow = Annotated[
    list[str] | None, option(text="For visits: the direct transitions that exist.", value="1:2,2:3")
]
Complement = Annotated[
    bool, option("--complement", text="Plot 1 - S, the probability that the event has happened.")
]
Sheet = Annotated[str | None, option(text="Sheet of an xlsx workbook.", value="NAME")]
Unit = Annotated[
    str | None,
    option(
        text="Unit of time for dates: seconds, minutes, hours, days, weeks, months or years.", value="days"
    ),
]
PlotUnit = Annotated[str | None, option(text="Unit of time, for the labels of --plot.", value="days")]
DateOrder = Annotated[
    str | None, option(text="Order of day and month, where the dates do not show it.", value="dmy|mdy|ymd")
]
Decimal = Annotated[str | None, option(text="Decimal mark, where the numbers do not show it.", value=".|,")]

Set = Annotated[
    list[str] | None,
    option(
        "--set", text="Give a parameter, variable or covariate this value; repeatable.", value="NAME=VALUE"
    ),
]
Threads = Annotated[
    int, option(text="Threads to simulate on. The result does not depend on them.", value="K")
]

Replications = Annotated[int | None, option(text="Replications of each scenario.", value="R")]
Workers = Annotated[
    int | None, option(text="Local worker processes.  [default: one for each core]", value="W")
]
Scheduler = Annotated[str | None, option(text="Address of a running Dask scheduler.", value="ADDRESS")]
Precision = Annotated[
    float | None,
    option(text="Add replications until every coverage has at most this standard error.", value="0.002"),
]


def refuse(message: str) -> NoReturn:
    from smpsim.errors import SmpsimError

    raise SmpsimError(message)


def numbers(flag: str, given: str | list[str]) -> list[float]:
    text = given if isinstance(given, str) else ",".join(given)
    try:
        return [float(part) for part in text.replace(",", " ").split()] or [float("")]
    except ValueError:
        refuse(f"{flag} must be numbers with commas between, such as 0.5,1,2, not {text!r}.")


def one_level(given: list[str] | None) -> float:
    """The value of --level, for a table that has room for only one."""
    if len(levels := numbers("--level", given or "0.95")) > 1:
        refuse("this table takes one --level.")
    return levels[0]


def states(given: list[str] | None, known: tuple[str, ...]) -> list[str] | None:
    """The states that a repeated flag names. Commas separate them, unless the whole text is a
    state's name.
    """
    return (
        [name for text in given for name in ([text] if text in known else text.split(","))] if given else None
    )


def pairs(flag: str, given: list[str] | None, form: str) -> list[tuple[str, str]]:
    """The KEY=VALUE pairs of a repeated flag. `form` describes them in the error."""
    if malformed := [text for text in given or [] if "=" not in text]:
        refuse(f"{flag} takes {form}, not {malformed[0]!r}.")
    return [(key.strip(), value.strip()) for key, _, value in (text.partition("=") for text in given or [])]


def settings(given: list[str] | None) -> dict[str, str] | None:
    """The values of --set."""
    named = pairs("--set", given, "NAME=VALUE")
    if len(dict(named)) < len(named):
        refuse("--set names something twice. Give each one value.")
    return dict(named) or None


def by_transition(given: list[str] | None, usual: str, *, lists: bool = False) -> str | dict[str, str]:
    """One value for all transitions, or a mapping if some are written FROM:TO=VALUE.

    The key "*" holds the default. With `lists`, the values for one key are joined by commas.
    """
    values: dict[str, str] = {}
    for text in given or []:
        pair, equals, value = text.partition("=")
        # In a formula such as a:ns(b, df=3), the colon and the equals sign name no transition.
        if not equals or ":" not in pair or pair.count("(") > pair.count(")"):
            pair, value = "*", text
        values[pair] = f"{values.get(pair, '')},{value}" if lists else value.strip().lower()
    values.setdefault("*", usual)
    return values if len(values) > 1 else values["*"]


def reward(flag: str, given: list[str]) -> str | dict[str, float]:
    """The name of one of a model's rewards, or what each state and transition pays."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    if all("=" not in text for text in given):
        refuse(f"{flag} takes one reward's name at a time. Ask for {given[-1]} in another command.")
    paid: dict[str, float] = {}
    for text in given:
        key, _, amount = text.rpartition("=")
        if not key or len(amounts := numbers(f"{flag}'s amount", amount)) != 1:
            refuse(f"{flag} takes one NAME, or any number of STATE=RATE and FROM:TO=AMOUNT, not {text!r}.")
        paid[key.strip()] = paid.get(key.strip(), 0) + amounts[0]
    return paid


def quantity_options(
    known: tuple[str, ...],
    state: list[str] | None,
    rewards: list[str] | None,
    discount: float | None,
    quantiles: str | None,
) -> dict[str, Any]:
    given: dict[str, Any] = {
        "state": states(state, known),
        "reward": reward("--reward", rewards) if rewards else None,
        "discount": discount,
    }
    given["probs"] = numbers("--quantiles", quantiles) if quantiles else None
    return {key: value for key, value in given.items() if value is not None}


def time_or_distribution(flag: str, text: str | None) -> Any:
    """A number, a distribution as in a model file, or a user's "file.py:name"."""
    import tomllib

    from smpsim.errors import located
    from smpsim.files.settings.model_file import distribution_from
    from smpsim.files.settings.user_code import is_reference, load_object

    if text is None:
        return None
    with located(flag):
        if is_reference(text) and not text.startswith("{"):
            return load_object(text, Path())
        try:
            return (
                distribution_from(tomllib.loads(f"value = {text}")["value"], Path())
                if "{" in text
                else float(text)
            )
        except (tomllib.TOMLDecodeError, ValueError) as error:
            if type(error) not in (ValueError, tomllib.TOMLDecodeError):
                raise
            refuse(f"give a number, or a distribution such as {_EXAMPLE!r}, not {text!r}.")


def check_outputs(inputs: list[str | Path | None], *outputs: Path | None, plot: Path | None = None) -> None:
    """Refuse, before any work is done, an output that cannot be written or would overwrite an input."""
    if plot:
        from smpsim.plot.style import picture_kind

        picture_kind(plot)
    for output in filter(None, (*outputs, plot)):
        if output.is_dir() or not output.parent.is_dir():
            refuse(f"cannot write {output}: name a file in a folder that exists.")
        for source in filter(None, inputs):
            source = "/dev/stdin" if source == "-" else source
            if output.is_file() and os.path.exists(source) and output.samefile(source):
                refuse(f"{output} is also the input, and would be overwritten. Choose another name.")
