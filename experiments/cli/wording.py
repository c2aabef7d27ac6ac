"""Rewrites the Python arguments that the library's messages name as the running command's flags.

The library writes `until=` or `where="age > 40"`, which become `--until` and `--where 'age > 40'`.
"""

import json
import re
import shlex
from collections.abc import Iterable

# The few arguments whose flag is not their own name.
_RENAMED = {"columns": "--column", "probs": "--quantiles", "methods": "--method"}
_OF_OTHER_COMMANDS = ("frailty", "landmark")  # advice names these in commands that lack them
_TEXT = r'"(?:[^"\\]|\\.)*"'
_ARGUMENT = re.compile(
    rf"""
    (?<!\w)'[^'\n]*'(?!\w) | \w\([^()]*\)  # a user's quoted text, or an object's repr: left as it is
    | (?<![^\s(]) (?P<name>[a-z_]+)=
      (?: (?P<value> {_TEXT} | True | -?\d+(?:\.\d+)?(?:e[-+]\d+)? | [\[{{](?:{_TEXT}|[^]}}"'])*[]}}] )(?!\w)
        | (?=$|[\s,;:)]|\.(?:\s|$)) )
    """,
    re.VERBOSE,
)
_flags: set[str] = set()


def use_flags(flags: Iterable[str]) -> None:
    """Record the flags of the command that is about to run. Only these are written in messages."""
    _flags.clear()
    _flags.update(flags)


def in_flags(message: str) -> str:
    """The message, with each argument for which the running command has a flag written as that flag."""
    return _ARGUMENT.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    name, written = match["name"] or "", match["value"]
    flag = "--" + name.replace("_", "-")
    flag = flag if flag in _flags or name in _OF_OTHER_COMMANDS else _RENAMED.get(name, "")
    if flag not in _flags and name not in _OF_OTHER_COMMANDS:
        return match[0]
    if written in (None, "True"):
        return flag
    try:
        value = json.loads(written)
    except ValueError:
        return match[0]
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    return " ".join(
        f"{flag} {_quoted(str(item))}" for item in (value if isinstance(value, list) else [value])
    )


def _quoted(text: str) -> str:
    """The text, quoted so that it can be pasted into a shell."""
    if "'" in text and not re.search(r'["$`\\]|!(?!=)', text):
        return f'"{text}"'
    return shlex.quote(text)
