"""A quantity from its name and loose options, as commands and study files give them."""

import inspect
from collections.abc import Callable
from typing import Any

from smpsim.errors import SmpsimError, unknown
from smpsim.quantities import BY_NAME, Quantity


def quantity_named(
    name: str, times: Any, usual_times: Callable[[], Any] | None = None, **options: Any
) -> Quantity:
    """Options that are None are left out.

    `usual_times` is called if the quantity needs times and has none.
    """
    if not isinstance(name, str) or name.lower() not in BY_NAME:
        raise unknown("quantity", name, BY_NAME)
    kind = BY_NAME[name.lower()]
    takes = inspect.signature(kind).parameters
    if times is None and "times" in takes and usual_times:
        times = usual_times()
    given = {key: value for key, value in {"times": times, **options}.items() if value is not None}
    strangers = [key for key in given if key not in takes]
    if strangers:
        raise SmpsimError(f"the quantity {name} takes no {strangers[0]}=. Leave it out.")
    for key, parameter in takes.items():
        if parameter.default is parameter.empty and key not in given:
            raise SmpsimError(f"the quantity {name} needs {key}=.")
    return kind(**given)
