"""Linear systems of Markov chains, by Gaussian elimination without subtraction.

The matrix is A = diag(M 1 + e) - M, where M holds the rates or probabilities of moves between different
states, and e those of leaving the set of states. Ordinary elimination finds each pivot as a difference, which
loses every digit when e is tiny. Here a pivot is the sum of the ways out that remain, so each entry of a
solution keeps its relative accuracy (Grassmann, Taksar and Heyman, 1985).
"""

import numpy as np

from smpsim.numerics.arrays import Floats


class Elimination:
    """The factors of A. The diagonal of `moves` is ignored, since staying in a state changes nothing."""

    def __init__(self, moves: Floats, leaving: Floats) -> None:
        size = len(leaving)
        table = np.column_stack([moves, leaving]).astype(float)
        self.pivots = np.empty(size)
        for k in range(size):
            # Remove state k: a move into it goes on to wherever k leads.
            self.pivots[k] = table[k, k + 1 :].sum()
            if k + 1 < size:
                table[k + 1 :, k + 1 :] += np.outer(table[k + 1 :, k], table[k, k + 1 :] / self.pivots[k])
        self.moves = table[:, :size]

    def solve(self, b: Floats) -> Floats:
        """x with A x = b: from each state, the expected total of b before leaving. b may have columns."""
        return _substitute(self.moves, self.pivots, b)

    def solve_transposed(self, b: Floats) -> Floats:
        """x with x A = b: the expected visits to, or time in, each state from the starting chances b."""
        return _substitute(self.moves.T, self.pivots, b)


def _substitute(moves: Floats, pivots: Floats, b: Floats) -> Floats:
    x = np.array(b, dtype=float)
    for k in range(len(pivots)):
        x[k] = (x[k] + moves[k, :k] @ x[:k]) / pivots[k]
    for k in reversed(range(len(pivots))):
        x[k] += moves[k, k + 1 :] @ x[k + 1 :] / pivots[k]
    return x


def stationary(moves: Floats) -> Floats:
    """The stationary distribution of an irreducible chain, from the visits between two to its first state."""
    visits = Elimination(moves[1:, 1:], moves[1:, 0]).solve_transposed(moves[0, 1:])
    return np.asarray(np.append(1, visits) / (1 + visits.sum()))
