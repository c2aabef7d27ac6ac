"""Read a status column, which says whether each time ended in an event or was censored."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smpsim.errors import SmpsimError, argument, listing, warn
from smpsim.files.tables.cells import fold, words
from smpsim.files.tables.table import MISSING, Table
from smpsim.model.states import CENSORED, state_name
from smpsim.numerics.arrays import Bools, Ints

# All of these words are in the form that `fold` gives.
_YES = {"1", "true", "yes", "y", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "falsch", "faux", "nein", "non"}
CENSORING = set(
    (
        "censored censor cens censoring rightcensored c s susp suspended suspension runout lost "
        "losttofollowup ltfu withdrawn withdrew dropout droppedout noevent nofailure notfailed unfailed "
        "endofstudy"
    ).split()
)
LASTING = set(
    ("alive living survived surviving survivor running working operating inservice ok intact ongoing").split()
)
_EVENTS = set(
    (
        "failed fail failure failures f event dead death died deceased d uncensored notcensored observed "
        "broken broke fractured exact complete e"
    ).split()
)
_MEANS_CENSORED = set(("censored cnsr suspended suspension runout runouts alive survived").split())
_SIGNS_OF_CENSORING = set("censored suspended withdrawn withdrew lost ltfu alive runout".split())
_USED_BOTH_WAYS = {"cens", "censor", "censoring", "c"}
HEADERS = (
    "status event events censored cnsr cens censor censoring iscensored rightcensored uncensored dead "
    "death died failed failure fail outcome delta observed fustat suspended runout alive survived "
    "vitalstatus eventstatus e"
)
_HEADER_WORDS = set(HEADERS.split()) - {"e"} | {"cause", "mode", "result", "relapse"}
_GROUPS = set(
    (
        "sex gender male female arm group grp treat treated treatment trt rx drug placebo site centre "
        "center batch lot supplier vendor plant line type kind model design material dose temp "
        "temperature voltage cohort draw"
    ).split()
)
OPEN_ENDED = r"^\s*[>≥]=?\s*|\s*\+\s*$"  # 400+ and >400


class Unclear(SmpsimError):
    """A status column whose meaning is ambiguous, so that the user must state it."""


@dataclass(frozen=True)
class Status:
    cause: Ints  # for each row, its place among the causes, or CENSORED
    causes: tuple[str, ...]
    censored: tuple[str, ...]  # the values that mean censored

    @property
    def happened(self) -> Bools:
        return np.asarray(self.cause != CENSORED)

    def __str__(self) -> str:
        said = [
            f"{listing(map(repr, values))} {meaning}"
            for values, meaning in ((self.causes, "an event"), (self.censored, "censored"))
            if values
        ]
        return "status: " + ", ".join(said)


def as_codes(given: object) -> tuple[str, ...]:
    """The values of an option that takes a code or several."""
    if given is None:
        return ()
    values = given if isinstance(given, Collection) and not isinstance(given, str) else [given]
    return tuple(
        str(code).lower() if isinstance(code, bool | np.bool_) else "" if code == "" else state_name(code)
        for code in values
    )


def _key(value: str) -> str:
    """The form in which statuses are compared: "" if missing, a number as it is, and a word folded."""
    if value.lower() in MISSING:
        return ""
    return value if value.lstrip("-").replace(".", "").isdigit() else fold(value)


def _polarity(header: str) -> str:
    """What 1 or yes means under this header: "event", "censored" or "either"."""
    named = words(header) | {fold(header), fold(header).removeprefix("is").removeprefix("right")}
    # Words are often run together, as in OSCNSR and pfscens.
    named |= set(
        re.findall(r"cnsr|(?<!un)(?<!non)(?<!not)censored|(?:cens|censor|censoring|free)\d*$", fold(header))
    )
    named |= {word.rstrip("0123456789") for word in named}
    if named & {"not", "no", "non", "free"} or named & LASTING - _MEANS_CENSORED:
        return "either"
    return "censored" if named & _MEANS_CENSORED else "either" if named & _USED_BOTH_WAYS else "event"


def _censoring_among(values: set[str], header: str) -> set[str] | str:
    """The values that clearly mean censored, or else the reason why that is unclear."""
    polarity = _polarity(header)
    yes, no = (_YES | {"t"}, _NO | {"f"}) if "t" in values or polarity == "censored" else (_YES, _NO)
    if values <= yes | no and not (values == {"f"} and polarity != "censored"):
        return (
            "such a column is used both ways in published data"
            if polarity == "either"
            else values & (no if polarity == "event" else yes)
        )
    if all(value.isdigit() for value in values):
        if "cnsr" in fold(header):  # CDISC numbers the reasons for censoring
            return values - {"0"}
        if "0" in values and polarity == "event" and max(map(int, values)) < 9:
            return {"0"}
        return "such codes are used for censoring and for causes alike"
    censoring = values & (CENSORING | LASTING)
    if (censoring and not any(value.lstrip("-").isdigit() for value in values)) or (
        values <= _EVENTS and values != {"f"} and len(values) == 1
    ):
        return censoring
    return "none of them plainly means censored"


def _censoring_by_code(values: set[str], header: str, label_of: Mapping[str, str]) -> set[str] | str:
    """The labels, such as "No relapse", whose codes mean censored, or else why that is unclear."""
    code_of = {_key(label): code for code, label in label_of.items()}
    codes = _censoring_among({code_of.get(value, value) for value in values}, header)
    if isinstance(codes, str):
        return "none of them plainly means censored"
    censoring = {value for value in values if code_of.get(value, value) in codes}
    if any(value.startswith(("no", "without")) for value in values - censoring):
        return "the labels and their codes seem to disagree"
    return censoring


def is_status_word(text: str) -> bool:
    return len(text) > 1 and fold(text) in CENSORING | LASTING | _EVENTS


def resembled_word(value: str, others: Collection[str]) -> str | None:
    """The word that `value` may be a misspelling of: one of `others`, or a word for censoring."""
    key = fold(value)
    if len(key) < 4 or is_status_word(value) or any(letter.isdigit() for letter in key):
        return None
    usual = {word: word for word in CENSORING if word[0] == key[0]} | {fold(other): other for other in others}
    nearest = difflib.get_close_matches(key, usual, n=1, cutoff=0.8)
    nearest += [word for word in usual if word != key and sorted(word) == sorted(key)]  # letters swapped
    return usual[nearest[0]] if nearest else None


def doubt_spellings(table: Table, header: str, status: Status, given: Collection[str]) -> None:
    """Warn of a status that may be a misspelling, since it would be read as a separate cause."""
    codes, names = table.labels(header)
    sizes = np.bincount(codes)
    for code, name in enumerate(names):
        if _key(name) in map(_key, given):
            continue
        # Two rare causes may well have similar names, such as "left bearing" and "right bearing".
        others = [
            other
            for other, size in zip(names, sizes, strict=True)
            if other != name
            and (is_status_word(other) or other in given or (size >= 3 * sizes[code] and " " not in other))
        ]
        row, word = int((codes == code).argmax()), resembled_word(name, others)
        if not word and status.happened[row] and not is_status_word(name):  # such as "censored (moved)"
            word = min(words(name) & _SIGNS_OF_CENSORING, default=None)
        if word:
            taken = "an event of its own kind" if status.happened[row] else "censored"
            warn(
                f"{table.name}, row {table.rows[row]}: {header} {name!r} resembles {word!r}, but is taken "
                f"as {taken}. Correct it, or say what it means with {argument('censored', name)} or with "
                "event= for each kind of event."
            )


def read_status(table: Table, header: str, event: Sequence[str] = (), censored: Sequence[str] = ()) -> Status:
    """Interpret a status column. `event` and `censored` are codes that the user gave.

    Raises `Unclear` if the meaning is ambiguous.
    """
    codes, names = table.labels(header)
    keys = [_key(name) for name in names]
    shown = dict(zip(keys[::-1], names[::-1], strict=True))  # the first spelling of each
    label_of = table.value_labels.get(header, {})  # the user may give a label, or the code behind it
    events, listed = (
        {_key(code if _key(code) in shown else label_of.get(code, code)) for code in given}
        for given in (event, censored)
    )
    if "" in shown and "" not in listed:
        if len(shown) == 1:
            raise Unclear(f"{table.name}: the column {header} is empty. Fill it in, or name another.")
        row = table.rows[int(np.isin(codes, [code for code, key in enumerate(keys) if not key]).argmax())]
        raise Unclear(
            f'{table.name}, row {row}: {header} is missing. Fill it in, or give censored="" if a blank '
            "means censored, or leave such rows out with where=."
        )
    values, all_of_them = set(shown), listing(map(repr, sorted(shown.values())))
    absent = sorted((events | listed) - values - {"none"})
    if len(values) > 1 and not events & values and (wrong := events.intersection(absent)):
        raise SmpsimError(
            f"{table.name}: no row has {header} {min(wrong)!r}. Give event= one of {all_of_them}."
        )
    for code in absent:
        warn(f"{table.name}: no row has {header} {code!r}; its values are {all_of_them}.")
    if events & listed:
        raise SmpsimError(f"{listing(events & listed)} is given to both event= and censored=. Choose one.")
    if events:
        censoring: set[str] | str = values - events
        unnamed = values - events - listed - CENSORING - LASTING
        if len(unnamed) > (0 if listed else 1):
            warn(
                f"{table.name}: {header} {listing(sorted(unnamed))} are all taken as censored. If one is a "
                "competing cause, that overstates the risk: give it to event= too, and choose the cause "
                "with target=."
            )
    elif listed & (values | {"none"}):
        censoring = values & (listed | (CENSORING | LASTING if "none" not in listed else set()))
        if (
            "0" in values - listed
            and len(values - listed) > 1
            and "none" not in listed
            and _polarity(header) == "event"
        ):
            censoring = "0 may mean censored too"
    else:
        censoring = _censoring_among(values, header)
        if isinstance(censoring, str) and label_of and not any(map(is_status_word, values)):
            censoring = _censoring_by_code(values, header, label_of)
    if isinstance(censoring, str):
        raise Unclear(
            f"{table.name}: {header} has the values {all_of_them}, and {censoring}. Give each code of an "
            "event to event=, or the code for censored to censored= (none if there is none)."
        )
    causes = sorted(values - censoring, key=lambda key: (len(key) if key.isdigit() else 0, key))
    cause = np.array([causes.index(key) if key in causes else CENSORED for key in keys], dtype=np.int32)
    return Status(
        cause[codes], tuple(shown[key] for key in causes), tuple(shown[key] for key in sorted(censoring))
    )


def status_doubt(name: str, if_so: str, if_not: str) -> str:
    """The message for an unused column that looks like a status, with the options that settle it."""
    return (
        f"{name} looks like a status, but is not used. Give {if_so}, with event= for the value that means "
        f"an event, or {if_not}."
    )


def plain_status(table: Table, header: str) -> Status | None:
    """The column as a status, or None if its meaning is ambiguous."""
    try:
        return read_status(table, header)
    except SmpsimError:
        return None


def looks_like_status(table: Table, header: str, *, lacking: bool) -> bool:
    """Whether a column's header or values suggest a status.

    If the table is `lacking` any other mark of censoring, having just two values is enough.
    """
    values = {_key(name) for name in table.labels(header, faults=True)[1]}
    named = words(header) | {fold(header), *re.findall("cnsr|censor|cens$", fold(header))}
    if len(values) > 12:
        return False
    if named & _HEADER_WORDS or values & (CENSORING - {"c", "s"}) or (values & LASTING and values & _EVENTS):
        return len(values) > 1 or bool(values & (CENSORING | LASTING))
    return lacking and len(values) == 2 and not named & _GROUPS and not values <= {"m", "f", "male", "female"}


def is_flag(table: Table, header: str) -> bool:
    """Whether every value is a yes, a no, or a usual word or code for an event or for censoring."""
    values = {_key(name) for name in table.labels(header, faults=True)[1]}
    return values <= _YES | _NO | CENSORING | LASTING | _EVENTS | {"2", "t", "", "x"}
