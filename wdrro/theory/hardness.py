"""The reduction behind Theorem 5: evaluating the regret decides 1-in-3 SAT+.

An instance is a list of clauses, each three distinct variables numbered from 0. It is satisfiable if some
assignment makes exactly one variable of every clause true.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, IndexArray, as_array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron

__all__ = ["SatReduction", "sat_reduction", "satisfying_assignment"]

SATISFIABLE_REGRET = 2 / 3
_RADIUS = 2.0
_MAX_ENUMERATED = 20


@dataclass(frozen=True, eq=False)
class SatReduction:
    """A regret to evaluate: 2/3 for satisfiable clauses, and otherwise at most ``unsatisfiable_regret``.

    The loss of ``decision`` never exceeds a benchmark's by more than 2/3, so a satisfiable instance sits
    exactly on the threshold, where no numerical bound can confirm it. ``decide`` uses the gap below instead.

    Attributes
    ----------
    problem : Problem
    ball : WassersteinBall
    decision : ndarray
        The three arguments of ``wdrro.evaluate``.
    unsatisfiable_regret : float
        ``2/3 - 1/(5N)`` for N clauses.

    Examples
    --------
    >>> from wdrro.theory import sat_reduction
    >>> round(sat_reduction([(0, 1, 2), (1, 2, 3)]).unsatisfiable_regret, 4)
    0.5667
    """

    problem: Problem
    ball: WassersteinBall
    decision: Array
    unsatisfiable_regret: float

    def decide(self, lower_bound: float, upper_bound: float) -> bool | None:
        """Tell from bounds on the regret whether the clauses are satisfiable.

        A bound counts once it is a tenth of the way into the gap, so that rounding never decides.

        Parameters
        ----------
        lower_bound, upper_bound : float
            Bounds on the regret of ``decision``.

        Returns
        -------
        bool or None
            ``None`` if the bounds allow both answers.

        Examples
        --------
        >>> from wdrro.theory import sat_reduction
        >>> reduction = sat_reduction([(0, 1, 2), (1, 2, 3)])
        >>> reduction.decide(0.6, 0.7), reduction.decide(0.3, 0.6), reduction.decide(0.3, 0.7)
        (True, False, None)
        """
        margin = (SATISFIABLE_REGRET - self.unsatisfiable_regret) / 10
        if lower_bound > self.unsatisfiable_regret + margin:
            return True
        return False if upper_bound < SATISFIABLE_REGRET - margin else None


def sat_reduction(clauses: ArrayLike) -> SatReduction:
    """Return the instance of Theorem 5, whose regret decides a 1-in-3 SAT+ formula.

    A benchmark is a fractional assignment. Sample i lies so far below zero outside its own three outcomes
    that only clause i counts there.

    Parameters
    ----------
    clauses : array_like of int, shape (N, 3)
        Three distinct variables each, numbered from 0, of which exactly one must be true.

    Returns
    -------
    SatReduction
        With 3N pieces, 3N outcomes and N samples.

    Raises
    ------
    InputError
        If there is no clause, or one is not three distinct variables.

    Examples
    --------
    >>> from wdrro.theory import sat_reduction
    >>> sat_reduction([(0, 1, 2), (1, 2, 3)]).problem
    Problem(6 pieces, 4 decision variable(s), 6 outcome(s))
    """
    triples = _as_clauses(clauses)
    count, n_variables = len(triples), int(triples.max()) + 1
    literals = np.eye(n_variables)[triples]
    sums, cube = literals.sum(axis=1), Polyhedron.box(np.zeros(n_variables), 1.0)
    assignments = Polyhedron(
        np.vstack([cube.M, sums, -sums]), np.concatenate([cube.w, np.ones(count), -np.ones(count)])
    )
    depth = 5.0 * count  # the paper's M
    samples = depth * (np.repeat(np.eye(count), 3, axis=1) - 1)
    return SatReduction(
        Problem(
            np.eye(3 * count), -literals.reshape(-1, n_variables), np.zeros(3 * count), decisions=assignments
        ),
        WassersteinBall(samples, _RADIUS, p=1, norm=1),
        decision=np.full(n_variables, 1 / 3),
        unsatisfiable_regret=SATISFIABLE_REGRET - 1 / count + 2 * _RADIUS / depth,
    )


def satisfying_assignment(clauses: ArrayLike) -> tuple[bool, ...] | None:
    """Find an assignment with exactly one true variable in each clause, by trying them all.

    Parameters
    ----------
    clauses : array_like of int, shape (N, 3)
        As in ``sat_reduction``.

    Returns
    -------
    tuple of bool, or None
        The value of each variable, or ``None`` if the clauses cannot be satisfied.

    Raises
    ------
    InputError
        If the clauses are malformed, or have more than 20 variables.

    Examples
    --------
    >>> from wdrro.theory import satisfying_assignment
    >>> satisfying_assignment([(0, 1, 2), (1, 2, 3)])
    (False, False, True, False)
    >>> print(satisfying_assignment([(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]))
    None
    """
    triples = _as_clauses(clauses).tolist()
    n_variables = max(map(max, triples)) + 1
    if n_variables > _MAX_ENUMERATED:
        raise InputError(f"brute force takes at most {_MAX_ENUMERATED} variables, got {n_variables}")
    for assignment in product((False, True), repeat=n_variables):
        if all(assignment[i] + assignment[j] + assignment[k] == 1 for i, j, k in triples):
            return assignment
    return None


def _as_clauses(clauses: ArrayLike) -> IndexArray:
    numbers = as_array(clauses, "clauses")
    if numbers.ndim != 2 or numbers.shape[1] != 3 or len(numbers) == 0:
        raise InputError(f"clauses must be one or more rows of three variables, got shape {numbers.shape}")
    if numbers.min() < 0 or np.any(numbers != np.round(numbers)):
        raise InputError("clauses must number their variables 0, 1, 2, ...")
    triples = numbers.astype(np.intp)
    for index, triple in enumerate(triples.tolist()):
        if len(set(triple)) < 3:
            raise InputError(f"clause {index}, {triple}, repeats a variable; all three must differ")
    return triples
