"""Time zones at the end of timestamps, rewritten as offsets from UTC."""

import re
from collections.abc import Collection

# Hours ahead of UTC, for the abbreviations that have one meaning.
_HOURS = {
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "JST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# An abbreviation with several meanings is settled by its partner across a change of the clocks.
_BESIDE = {"CST": ("CDT", -6), "BST": ("GMT", 1), "AST": ("ADT", -4), "ADT": ("AST", -3)}
_NAMED = re.compile(r"(?i)(:\d\d(?:\.\d+)?(?: ?[AP]M)?) ?\(?(?![AP]M\b)([A-Z]{2,5})\)?$")
_FROM_GREENWICH = re.compile(r"\s*\(?(?:GMT|UTC) ?([-+])(\d{1,2}):?(\d\d)?(?!\d)\)?( \(.*\))?$")
OFFSET = r":\d\d(\.\d+)?( ?[AaPp][Mm])? ?(Z|[-+]\d\d(:?\d\d)?)$"


def abbreviation(text: str) -> str | None:
    match = _NAMED.search(text) if text[-1:].isalpha() or text[-1:] == ")" else None
    return match[2].upper() if match else None


def hours_ahead(name: str, used: Collection[str]) -> float | None:
    """The offset of one of the abbreviations that are `used` in a table; None if it is unknown."""
    if name in _BESIDE and _BESIDE[name][0] in used:
        return _BESIDE[name][1]
    return _HOURS.get(name)


def with_offset(text: str, hours: dict[str, float]) -> str:
    if name := abbreviation(text):
        whole, minutes = divmod(round(abs(hours[name]) * 60), 60)
        return _NAMED.sub(rf"\g<1>{'-' if hours[name] < 0 else '+'}{whole:02}:{minutes:02}", text)
    # People mean GMT+1 as an hour ahead. dateutil, like POSIX, would take it as an hour behind.
    text = _FROM_GREENWICH.sub(lambda zone: f"{zone[1]}{int(zone[2]):02}:{zone[3] or '00'}", text)
    return text.removesuffix(" UTC").removesuffix(" GMT")
