"""The identity of one parameter of a model."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from smpsim import checks
from smpsim.errors import unknown
from smpsim.model.states import State, state_name

Kind = Literal["log", "plain", "effect", "start", "variance"]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model, on the scale on which a `Covariance` holds it.

    Its text is the label that model files and `Covariance.to_frame` use.

    Parameters
    ----------
    source, dest : str
        The states of the transition that has the parameter.
    name : str
        A parameter of the transition's distribution, such as "shape"; or "prob"; or, for an effect, the
        covariate's term.
    kind : {"log", "plain", "effect", "start", "variance"}, default "log"
        "log" is the logarithm of a parameter that must be positive. "plain" is a parameter that can have
        either sign, such as a lognormal's meanlog. "effect" is a covariate's coefficient. `start` and
        `variance` make the last two kinds.
    stratum : str, optional
        The transition's stratum, for a parameter of its distribution. Effects are common to the strata.

    Examples
    --------
    >>> print(Parameter("up", "down", "shape"))
    up -> down: ln shape
    >>> print(Parameter("up", "down", "age", kind="effect"))
    up -> down: effect of age
    """

    source: State
    dest: State
    name: str
    kind: Kind = field(default="log", kw_only=True)
    stratum: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise unknown("kind of parameter", self.kind, get_args(Kind))
        checks.store(self, source=state_name(self.source), dest=state_name(self.dest))

    @classmethod
    def start(cls, state: State) -> "Parameter":
        """The logarithm of the share of individuals who start in a state.

        Parameters
        ----------
        state : str
            The state.

        Returns
        -------
        Parameter
        """
        return cls(state, state, "share", kind="start")

    @classmethod
    def variance(cls, variable: str) -> "Parameter":
        """The variance of a variable that has a gamma distribution, such as a frailty. Its mean is known.

        Parameters
        ----------
        variable : str
            The variable's name.

        Returns
        -------
        Parameter
        """
        return cls(variable, variable, variable, kind="variance")

    def __str__(self) -> str:
        if self.kind == "variance":
            return f"{self.name}: variance"
        if self.kind == "start":
            return f"start: ln share of {self.source}"
        prefix = {"log": "ln ", "plain": "", "effect": "effect of "}[self.kind]
        stratum = f" in {self.stratum}" if self.stratum else ""
        return f"{self.source} -> {self.dest}{stratum}: {prefix}{self.name}"
