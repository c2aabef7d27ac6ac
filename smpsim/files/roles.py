"""Which column of a paths table plays which role."""

from collections.abc import Mapping

from smpsim.errors import SmpsimError, listing, unknown
from smpsim.files.grid import fold
from smpsim.files.table import Table

# Folded headers. A role's own name wins over its synonyms.
SYNONYMS = {
    "id": "id subject subjectid subj patient patientid ptnum pid individual person unit unitid machine asset",
    "from": "from istate fromstate statefrom stateh source",
    "to": "to tostate stateto statej dest destination",
    "start": "start tstart entry starttime startdate begin",
    "stop": "stop tstop exit end stoptime endtime stopdate enddate",
    "duration": "duration sojourn",
    "time": "time date timestamp datetime",
    "state": "state",
    "status": "status",
}
KNOWN = [*" ".join(SYNONYMS.values()).split(), "event", "trans"]


def time_headers(given: Mapping[str, str | None]) -> set[str]:
    """The folded headers that hold times, if they are there."""
    times = ("start", "stop", "duration", "time")
    usual = {name for role in times for name in [*SYNONYMS[role].split(), fold(given.get(role) or role)]}
    return usual - {fold(name) for role, name in given.items() if role not in times}


def find_roles(table: Table, given: Mapping[str, str | None]) -> dict[str, str]:
    """The header for each role that the layout uses. A role given as None or "" is not looked for."""
    for role in given:
        if role not in SYNONYMS:
            raise unknown("column role", role, SYNONYMS)
    roles = {role: table.find(name) for role, name in given.items() if name}

    def look(role: str, names: str = "") -> bool:
        if role not in given and role not in roles:
            free = [header for header in table.columns if header not in roles.values()]
            found = [header for header in free if fold(header) in (names or SYNONYMS[role]).split()]
            found = [header for header in found if fold(header) == role] or found
            if len(found) > 1:
                raise SmpsimError(
                    f"{table.name}: {listing(found)} could each be the {role}. "
                    f"Choose with --column {role}=NAME."
                )
            roles.update(dict.fromkeys([role], found[0]) if found else {})
        return role in roles

    def need(found: bool, role: str) -> None:
        if not found:
            raise SmpsimError(
                f"{table.name} has no column for {role!r}; it has {listing(table.columns)}. Name it with "
                f"--column {role}=NAME (columns= in Python). The roles are {listing(SYNONYMS)}."
            )

    need(look("id"), "id")
    if "state" not in roles and (look("from") | look("to")):
        need(look("from") or look("from", "state"), "from")
        need(look("to") or look("to", "event"), "to")
        _ = look("status") or look("status", "event")
        if not roles.keys() & {"stop", "duration", "time"}:
            need(look("stop") or look("duration") or look("time"), "stop")
        look("start")
    else:
        need(look("state") or (look("state", "status event") and not look("stop")), "from")
        need(look("time"), "time")
    return roles
