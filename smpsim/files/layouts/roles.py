"""Which column of a table plays which role."""

from collections.abc import Mapping
from typing import Any

from smpsim.errors import SmpsimError, argument, listing, unknown
from smpsim.files.layouts.options import as_list
from smpsim.files.tables.cells import fold
from smpsim.files.tables.table import Table

# Folded headers. A role's own name wins over its synonyms.
SYNONYMS = {
    "id": "id subject subjectid subj patient patientid ptnum pid individual person unit unitid machine asset",
    "from": "from istate fromstate statefrom stateh source",
    "to": "to tostate stateto statej dest destination",
    "start": "start tstart entry starttime startdate begin timestart",
    "stop": "stop tstop exit end stoptime endtime stopdate enddate timestop",
    "duration": "duration sojourn",
    "time": "time date timestamp datetime",
    "state": "state",
    "status": "status",
    "count": "count counts freq frequency quantity qty",
    "entry": "entry enter entrytime entryage",
    "left": "left lower l",
    "right": "right upper r",
    "mode": "",  # only where the user names it
}
KNOWN = [name for name in " ".join(SYNONYMS.values()).split() if len(name) > 1]
KNOWN += ["event", "trans", "censored", "cnsr"]


def column_option(role: str, header: str) -> str:
    """The argument that gives a column a role, for a message."""
    return argument("columns", {role: header})


def time_headers(given: Mapping[str, Any]) -> set[str]:
    """The folded headers that hold times, if they are there."""
    times = ("start", "stop", "duration", "time")
    usual = {name for role in times for name in [*SYNONYMS[role].split(), fold(given.get(role) or role)]}
    return usual - {fold(name) for role, name in given.items() if role not in times}


class Roles(dict[str, str]):
    """The header of each role that is in use. A role given as None or "" is not looked for."""

    def __init__(self, table: Table, given: Mapping[str, Any]) -> None:
        if unexpected := [role for role in given if role not in (*SYNONYMS, "covariate")]:
            raise unknown("column role", unexpected[0], [*SYNONYMS, "covariate"])
        super().__init__(
            {role: table.find(name) for role, name in given.items() if name and role != "covariate"}
        )
        self.table, self.given = table, dict(given)
        self.covariates = [table.find(name) for name in as_list(given.get("covariate"))]

    def free(self) -> list[str]:
        """The headers that have no role yet, and were not named as covariates."""
        return [header for header in self.table.columns if header not in (*self.values(), *self.covariates)]

    def candidates(self, role: str, names: str = "") -> list[str]:
        """The headers that could take a role. Nothing is settled by asking."""
        if role in self or role in self.given:
            return [self[role]] if role in self else []
        headers = [header for header in self.free() if fold(header) in (names or SYNONYMS[role]).split()]
        return [header for header in headers if fold(header) == role] or headers

    def look(self, role: str, names: str = "") -> bool:
        """Assign the role to its only candidate, and return whether there was one. Several are an error."""
        if len(headers := self.candidates(role, names)) > 1:
            wide = " If each is the time of reaching a state, give first= and reach=."
            raise SmpsimError(
                f"{self.table.name}: {listing(headers)} could each be the {role}. Choose with "
                f'columns={{"{role}": "NAME"}}.{wide if role == "time" else ""}'
            )
        if headers:
            self[role] = headers[0]
        return bool(headers)

    def need(self, role: str, *others: str) -> str:
        """Look under the role's usual names, and then under each of the `others`."""
        if not any(self.look(role, names) for names in ("", *others)):
            raise self.lacking(role)
        return self[role]

    def lacking(self, role: str) -> SmpsimError:
        """The error for a role that no column has."""
        return SmpsimError(
            f"{self.table.name} has no column for {role!r}; it has {listing(self.table.columns)}. Name it "
            f'with columns={{"{role}": "NAME"}}, or the layout with read_as=. The roles are '
            f"{listing(SYNONYMS)}."
        )
