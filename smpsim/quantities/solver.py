"""The few things that a model or an estimator must work out, from which every quantity follows."""

from collections.abc import Sequence
from typing import ClassVar

from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats
from smpsim.quantities.intervals import Intervals
from smpsim.quantities.payoff import Payoff

LACKS = "this method does not estimate"


class Solver:
    """What is known of one process, from a model or from a sample.

    A `Quantity` calls these methods. Each raises `NotComputable` unless a subclass overrides it. D is the
    time to reach the target, which the solver was given together with the start and the levels.

    Examples
    --------
    >>> Solver().mean()
    Traceback (most recent call last):
    smpsim.errors.NotComputable: this method does not estimate the mean; semi-markov and parametric do
    """

    # Whether the solver is a model's, and so can be given one of the model's rewards by its name.
    knows_rewards: ClassVar[bool] = False

    def _lacks(self, what: str) -> NotComputable:
        return NotComputable(f"{LACKS} {what}; semi-markov and parametric do")

    def survival(self, times: Floats) -> Intervals:
        """P(D > t).

        Parameters
        ----------
        times : ndarray
            The values of t.

        Returns
        -------
        Intervals
        """
        raise self._lacks("P(D > t)")

    def restricted_mean(self, times: Floats) -> Intervals:
        """E min(D, t).

        Parameters
        ----------
        times : ndarray
            The values of t.

        Returns
        -------
        Intervals
        """
        raise self._lacks("the restricted mean")

    def quantile(self, probs: Floats) -> Intervals:
        """The least t with P(D <= t) >= p.

        Parameters
        ----------
        probs : ndarray
            The values of p.

        Returns
        -------
        Intervals
        """
        raise self._lacks("quantiles")

    def hazard(self, times: Floats) -> Intervals:
        """The hazard of D.

        Parameters
        ----------
        times : ndarray
            The values of t.

        Returns
        -------
        Intervals
        """
        raise NotComputable(f"{LACKS} the hazard; parametric does")

    def mean(self) -> Intervals:
        """E D.

        Returns
        -------
        Intervals
        """
        raise self._lacks("the mean")

    def expected(self, payoffs: Sequence[Payoff], times: Floats) -> Intervals:
        """What a path is expected to earn by t.

        Parameters
        ----------
        payoffs : list of Payoff
            What is earned.
        times : ndarray
            The values of t.

        Returns
        -------
        Intervals
            By payoff, and then by time.
        """
        raise self._lacks("quantities of states")

    def long_run(self, payoffs: Sequence[Payoff]) -> Intervals:
        """What a path earns for each unit of time, in the long run.

        Parameters
        ----------
        payoffs : list of Payoff
            What is earned, by `rate` and `amount` alone.

        Returns
        -------
        Intervals
        """
        raise self._lacks("the long run")
