"""The marginal likelihood of a shared gamma frailty, which multiplies every hazard of a group's members.

The frailty has the mean 1 and the variance θ. A group with d events, whose rows have the total cumulative
hazard H, gives the product of its events' hazards times exp(g), where

    g(H, d) = Σ_{k<d} ln(1 + k θ) - (1 / θ + d) ln(1 + θ H).

Without a frailty it would give exp(-H), so the log likelihood is the ordinary one plus Σ (g + H). Late
entrants are those who lasted through a cumulative hazard E, and then give g(H + E, d) - g(E, 0) in place of
g.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.core.clusters import Clusters, clusters_of
from estimators.core.inputs import cluster_codes, in_service, owners
from estimators.core.risk_table import late_entrants, unknown_age
from estimators.likelihood.protocol import Derivatives, RowScores
from estimators.likelihood.total import Total
from estimators.parametric.design import columns_of
from estimators.parametric.race import RaceLikelihood
from smpsim.errors import NotComputable, SmpsimError, argument
from smpsim.model.covariates import category_names
from smpsim.numerics.arrays import Bools, Floats, Ints, sums
from smpsim.paths.groups import case_weights, covariate_name, relative_weights
from smpsim.paths.paths import Paths

_MOST_EVENTS = 50_000_000  # of one group


@dataclass(frozen=True)
class Groups:
    """Those who share a frailty, by the values of `column`, which is "id" if each individual has its own.

    `group` numbers each path's group. A path counts `within` its group, and a group for its `mass`.
    """

    column: str
    group: Ints
    within: Floats
    mass: Floats
    entered_late: Bools  # for each path, whether it is in the sample only for having lasted until its origin
    is_clusters: bool  # whether the groups are the sample's clusters

    def totals(self, paths: Ints, values: Floats) -> Floats:
        """Each group's total of values that belong to these paths."""
        return sums(self.group[paths], values * self.within[paths], len(self.mass))

    def independent(self, paths: Paths) -> Clusters:
        """The independent units of the paths: their clusters, or else the groups."""
        if paths.clusters is not None or self.column == "id":
            return clusters_of(paths)
        return Clusters(self.group, np.ones(len(paths)), case_weights(paths))

    def units(self, clusters: Clusters) -> Clusters:
        """The same units as `independent` gives, but with a row for each group."""
        first = np.unique(self.group, return_index=True)[1]
        return Clusters(clusters.cluster[first], clusters.counts[first], self.mass / clusters.counts[first])


def _codes(paths: Paths, asked: str) -> tuple[str, Ints]:
    """The name of the column that makes the groups, and each path's group."""
    headers = {header.casefold(): role for role, header in paths._headers.items()}
    role = None if asked in paths.covariates else headers.get(asked.strip().casefold())
    if role == "cluster" and paths._headers.get("id") != paths._headers["cluster"]:
        name = paths._headers["cluster"]
        return name if name in paths.covariates else "cluster", cluster_codes(paths)
    if role is not None or asked.strip().casefold() == "id":
        return "id", owners(paths)
    name = covariate_name({"id": None, **columns_of(paths)}, asked)
    if name not in paths.covariates:
        raise SmpsimError(f"{name} varies within an individual, so it cannot say who shares a frailty.")
    codes = category_names(paths.covariates[name])[0]
    if (codes < 0).any():
        raise SmpsimError(
            f"{name} is missing for individual {paths.ids[codes.argmin()]}, so its frailty's group is "
            f"unknown. "
            "Give it a value of its own, or leave the row out."
        )
    return name, codes


def groups_of(paths: Paths, asked: str) -> Groups:
    """The groups that share a frailty. Data that the likelihood does not describe are refused."""
    if not isinstance(asked, str):
        raise SmpsimError(f'frailty must be the name of one column, or "id", not {asked!r}.')
    column, group = _codes(paths, asked)
    late = late_entrants(paths) if paths.resumes is None else late_entrants(paths) & ~paths.resumes
    if in_service(paths).any() or (late & unknown_age(paths)).any():
        raise SmpsimError(
            "with a frailty, who is seen depends on what happened before observation began, and for assets "
            "in "
            "service or late entrants in a later state that is unknown. Leave out frailty=, and allow for "
            "dependence with cluster= or robust=True."
        )
    if group.max() < 1:
        raise SmpsimError(f"{column} has one value, and a frailty's variance needs several groups.")
    first, relative = np.unique(group, return_index=True)[1], relative_weights(paths)
    if relative is not None and not np.allclose(relative, relative[first][group], rtol=1e-9, atol=0):
        raise SmpsimError(
            f"the weights vary among those who share a frailty, and its likelihood can weight only whole "
            f"groups. Give {argument('cluster', column)} in place of frailty=."
        )
    mass = case_weights(paths)[first] if column == "id" else np.ones(len(first))
    if column != "id" and relative is not None:
        mass = relative[first]
    is_clusters = False
    if paths.clusters is not None:
        cluster = cluster_codes(paths)
        if (cluster != cluster[first][group]).any():
            raise SmpsimError(
                f"some who share a value of {column} are in different clusters, which are then not "
                "independent. Give a cluster= that holds whole groups, or leave it out."
            )
        is_clusters = len(pd.unique(cluster)) == len(first)
    return Groups(column, group, case_weights(paths) / mass[group], mass, late, is_clusters)


class Exposure(NamedTuple):
    """The rows of one transition and stratum as if all were censored, so that each row's value is -H.

    `hazards` is the likelihood of the same rows as they ended, and `places` are its coordinates.
    """

    rows: RaceLikelihood
    hazards: RaceLikelihood
    places: Ints


class _Mixture(NamedTuple):
    """g for each group, with its derivatives in H and in φ = ln θ."""

    g: Floats
    by_h: Floats
    by_h_h: Floats
    by_phi: Floats
    by_phi_phi: Floats
    by_h_phi: Floats


def _mixture(hazard: Floats, events: Ints, theta: float) -> _Mixture:
    """g(H, d) by the formula at the top of this file, and its derivatives, with u = θ H / (1 + θ H)."""
    k = np.arange(events.max()) * theta
    rising, slope, curvature = (
        np.append(0, np.cumsum(terms))[events] for terms in (np.log1p(k), k / (1 + k), k / (1 + k) ** 2)
    )
    shape, scale, log_scale = 1 / theta + events, 1 + theta * hazard, np.log1p(theta * hazard)
    u = theta * hazard / scale
    return _Mixture(
        rising - shape * log_scale,
        -theta * shape / scale,
        theta**2 * shape / scale**2,
        slope + log_scale / theta - shape * u,
        curvature + (2 * u - log_scale) / theta - shape * u * (1 - u),
        theta * (hazard - events) / scale**2,
    )


class FrailtyLikelihood:
    """The marginal log likelihood. Its coordinates are those of `ordinary`, and then φ = ln θ.

    `at_risk` gives H, `before_entry` gives E, and `events` is each group's d.
    """

    def __init__(
        self,
        ordinary: Total,
        at_risk: Sequence[Exposure],
        before_entry: Sequence[Exposure],
        groups: Groups,
        events: Floats,
    ) -> None:
        if events.max() > _MOST_EVENTS:
            raise NotComputable(f"a group that shares a frailty has more than {_MOST_EVENTS:,} events")
        self.ordinary, self.at_risk, self.before_entry = ordinary, at_risk, before_entry
        self.groups, self.events = groups, np.rint(events).astype(np.intp)

    def _hazards(self, exposures: Sequence[Exposure], z: Floats) -> Floats:
        """Each group's total cumulative hazard."""
        totals = np.zeros(len(self.events))
        for rows, _, places in exposures:
            totals -= self.groups.totals(*rows.row_values(z[places]))
        return totals

    def _gradients(self, exposures: Sequence[Exposure], z: Floats) -> Floats:
        """The gradient of each group's total cumulative hazard, as coordinates by groups."""
        totals = np.zeros((len(z), len(self.events)))
        for rows, hazards, places in exposures:
            rows.steps = hazards.steps
            paths, scores = rows.row_gradients(z[places])
            for place, column in zip(places, scores.T, strict=True):
                totals[place] -= self.groups.totals(paths, column)
        return totals

    def _mixtures(self, z: Floats) -> tuple[Floats, _Mixture, _Mixture]:
        """H, g(H + E, d) and g(E, 0)."""
        seen, earlier = (self._hazards(own, z) for own in (self.at_risk, self.before_entry))
        theta = np.exp(z[-1])
        return seen, _mixture(seen + earlier, self.events, theta), _mixture(earlier, 0 * self.events, theta)

    def moment_estimate(self, z: Floats) -> float:
        """One scoring step from θ = 0, at the ordinary maximum z. It has the sign of the score there.

        That score is Σ [(d - H - E)² - d - E²] / 2, and its variance is about Σ H² / 2.
        """
        seen, earlier = (self._hazards(own, z) for own in (self.at_risk, self.before_entry))
        excess = (self.events - seen - earlier) ** 2 - self.events - earlier**2
        return float(self.groups.mass @ excess / (self.groups.mass @ seen**2))

    def value(self, z: Floats) -> float:
        try:
            seen, whole, early = self._mixtures(z)
        except SmpsimError:  # the search has left the parameters' range
            return -np.inf
        return self.ordinary.value(z[:-1]) + float(self.groups.mass @ (whole.g - early.g + seen))

    def derivatives(self, z: Floats) -> Derivatives:
        """The chain rule: g adds g_H ∇H to the score, and g_H ∇²H + g_HH ∇H ∇H' to the Hessian."""
        value, score, hessian = self.ordinary.derivatives(z[:-1])
        score, hessian, mass = np.append(score, 0), np.pad(hessian, (0, 1)), self.groups.mass
        try:
            seen, whole, early = self._mixtures(z)
            for exposures, slope in (
                (self.at_risk, whole.by_h + 1),
                (self.before_entry, whole.by_h - early.by_h),
            ):
                for rows, hazards, places in exposures:
                    rows.steps = hazards.steps
                    _, own_score, own_hessian = rows.reweighted(z[places], -slope[self.groups.group])
                    score[places] += own_score
                    hessian[np.ix_(places, places)] += own_hessian
            earlier = self._gradients(self.before_entry, z)
            gradients = self._gradients(self.at_risk, z) + earlier
        except SmpsimError:
            return Derivatives(-np.inf, score, hessian)
        for sign, mixture, slopes in ((1, whole, gradients), (-1, early, earlier)):
            cross = sign * slopes @ (mass * mixture.by_h_phi)
            hessian += sign * (slopes * (mass * mixture.by_h_h)) @ slopes.T
            hessian[-1] += cross
            hessian[:, -1] += cross
            hessian[-1, -1] += sign * mass @ mixture.by_phi_phi
            score[-1] += sign * mass @ mixture.by_phi
        return Derivatives(value + float(mass @ (whole.g - early.g + seen)), score, hessian)

    def row_scores(self, z: Floats) -> RowScores:
        """The score of each group. A group's members are not independent, so it is the row here."""
        paths, ordinary = self.ordinary.row_scores(z[:-1])
        _, whole, early = self._mixtures(z)
        scores = self._gradients(self.at_risk, z) * (whole.by_h + 1)
        scores += self._gradients(self.before_entry, z) * (whole.by_h - early.by_h)
        scores[:-1] += [self.groups.totals(paths, column) for column in ordinary.T]
        scores[-1] = whole.by_phi - early.by_phi
        return RowScores(np.arange(len(self.events)), scores.T)

    def posterior_means(self, z: Floats) -> Floats:
        """Each group's mean frailty given its data: (1 + θ d) / (1 + θ (H + E))."""
        return -self._mixtures(z)[1].by_h
