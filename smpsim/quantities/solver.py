"""The few things that a model or an estimator must work out, from which every quantity follows."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from smpsim.errors import NotComputable
from smpsim.numerics.arrays import Floats
from smpsim.quantities.intervals import Intervals, joined
from smpsim.quantities.payoff import Payoff

LACKS = "this method does not estimate"
FADED = 40.0  # a discount rate times a time, after which payments are worth nothing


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
        raise NotComputable(f"{LACKS} the hazard; kaplan-meier, markov-mle and parametric do")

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

    def never(self) -> Intervals:
        """P(D = ∞), which is the limit of P(D > t).

        Returns
        -------
        Intervals
        """
        raise NotComputable("the limit of P(D > t) is not worked out here: ask for a late time")

    def in_the_end(self, payoffs: Sequence[Payoff]) -> Intervals:
        """The limit of what a path is expected to earn by t.

        By default, a discounted payoff is taken at a time when exp(-40) of its worth is left, and one for
        being in a state is taken as its long-run average.

        Parameters
        ----------
        payoffs : list of Payoff
            What is earned.

        Returns
        -------
        Intervals
        """
        parts = []
        for payoff in payoffs:
            if discount := getattr(payoff, "own_discount", None) or payoff.discount:
                parts.append(self.expected([payoff], np.array([FADED / discount])))
            elif payoff.held.any() and not (payoff.rate.any() or payoff.amount.any() or payoff.stop.any()):
                parts.append(self.long_run([Payoff(len(payoff.held), rate=payoff.held)]))
            else:
                raise NotComputable(
                    "the limit of this total is not worked out here: ask for a late time, or give discount="
                )
        return joined(parts)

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
