"""Linear systems of Markov chains, by Gaussian elimination without subtraction.

The matrix is A = diag(M 1 + e) - M, where M holds the rates or probabilities of moves between different
states, and e those of leaving the set of states. Ordinary elimination finds each pivot as a difference, which
loses every digit when e is tiny. Here a pivot is the sum of the remaining exit rates, so each entry of a
solution keeps its relative accuracy (Grassmann, Taksar and Heyman, 1985).
"""

import numpy as np

from smpsim.numerics.arrays import Floats


class Elimination:
    """The LU factorisation of A = diag(M 1 + e) - M, where M is `moves` and e is `leaving`.

    The diagonal of M is ignored, since it cancels in A. For transition probabilities P among transient
    states, A = I - P; for rates, A is minus the generator.
    """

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
        """Solve A x = b, for a vector or a matrix b.

        x_i is the expected total reward until the chain leaves the set from state i, if b_j is earned in each
        visit to state j (or, for rates, in each unit of time there).
        """
        return _substitute(self.moves, self.pivots, b)

    def solve_transposed(self, b: Floats) -> Floats:
        """Solve x A = b for the row vector x.

        x_j is the expected number of visits to state j (or, for rates, the time spent there) from the initial
        distribution b.
        """
        return _substitute(self.moves.T, self.pivots, b)


def _substitute(moves: Floats, pivots: Floats, b: Floats) -> Floats:
    """Solve a factorised system with the right-hand side b, by forward and then backward substitution."""
    x = np.array(b, dtype=float)
    for k in range(len(pivots)):
        x[k] = (x[k] + moves[k, :k] @ x[:k]) / pivots[k]
    for k in reversed(range(len(pivots))):
        x[k] += moves[k, k + 1 :] @ x[k + 1 :] / pivots[k]
    return x


def stationary(moves: Floats) -> Floats:
    """The stationary distribution π of an irreducible chain with transition probabilities or rates `moves`.

    π_j is proportional to the expected number of visits to j between two successive visits to state 0.
    """
    visits = Elimination(moves[1:, 1:], moves[1:, 0]).solve_transposed(moves[0, 1:])
    return np.asarray(np.append(1, visits) / (1 + visits.sum()))
