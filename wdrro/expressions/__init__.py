"""A ``Problem`` from a loss that is written in CVXPY.

1. ``reader.py`` walks the expression, and writes it as a linear function of the decision, the outcome, their
   products and a symbol for each maximum.
2. ``pieces.py`` replaces those symbols by their branches, and ``redundancy.py`` drops the redundant pieces.
3. ``sets.py`` reads the constraints in the same way.
4. The result is compared with CVXPY's own value of the expression, at random points.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from wdrro.expressions.reader import Reader, constant_value, leaves_first, value_of
from wdrro.expressions.refusal import refusal
from wdrro.expressions.sets import convex_set
from wdrro.model.arrays import Array, resized
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.problem import Problem

# The attributes of a variable or parameter that only bound its entries.
_BOUNDS = ("nonneg", "nonpos", "pos", "neg", "bounds")
# The check draws a point of each of these sizes, since the units are unknown. The values must agree to the
# share below of the largest number that occurs in either computation.
_CHECK_SIZES, _CHECK_ACCURACY = np.logspace(-4, 8, 49), 1e-10


def from_cvxpy(
    loss: cp.Expression,
    decision: cp.Variable | Sequence[cp.Variable],
    outcome: cp.Parameter,
    *,
    constraints: Iterable[cp.Constraint] = (),
    support: Iterable[cp.Constraint] = (),
) -> Problem:
    """Return the ``Problem`` of a convex piecewise-linear loss that is written in CVXPY.

    Parameters
    ----------
    loss : cvxpy.Expression
        One number, for one outcome. It may use ``maximum``, ``minimum``, ``pos``, ``neg``, ``abs``, ``max``,
        ``min``, the 1 and infinity norms, and affine atoms. Entry j of the outcome may multiply entry j of
        the decision.
    decision : cvxpy.Variable or list of them
        Their entries are joined in order, and those of a matrix row by row.
    outcome : cvxpy.Parameter
        The uncertain data, with one entry for each column of the samples. Its value is ignored.
    constraints, support : list of cvxpy.Constraint
        Where the decision and the outcome may lie, beside their own ``bounds=`` or ``nonneg=``. Either
        equalities and inequalities that make a polyhedron, or one ``cp.norm(x - center, p) <= radius``.

    Returns
    -------
    Problem
        Its loss equals the expression wherever ``nonneg=`` and ``nonpos=`` hold. No piece is redundant on
        the whole space, if each product counts as a variable. The CVXPY objects are left unchanged.

    Raises
    ------
    InputError
        Naming the term that is not supported, or that takes the expression past 1,024 pieces.
    NumericalError
        If the result differs from the expression at a random point.

    Examples
    --------
    >>> import cvxpy as cp
    >>> order, demand = cp.Variable(2), cp.Parameter(2)
    >>> sold = cp.minimum(order[0], demand[0])
    >>> loss = 6 * cp.sum(order) - 20 * sold - 7 * cp.minimum(order[1], demand[1] + 0.1 * sold)
    >>> from_cvxpy(loss, order, demand, constraints=[order >= 0], support=[demand >= 0])
    Problem(4 pieces, 2 decision variable(s), 2 outcome(s))
    """
    variables: list[Any] = list(decision) if isinstance(decision, list | tuple) else [decision]
    _check_arguments(loss, variables, outcome)
    reader = Reader(variables, outcome)
    row = reader.rows(loss).ravel()
    if not np.isfinite(row).all():
        raise refusal(loss, "holds a number that is not finite")
    pieces = reader.maxima.pieces(row) + 0.0  # This turns -0.0 into 0.0.
    problem = Problem(
        A=pieces[:, reader.outcomes],
        B=pieces[:, reader.decisions],
        c=pieces[:, 0],
        D=resized(pieces[:, reader.products], outcome.size),
        decisions=convex_set(reader, constraints, variables, reader.decisions, "constraints"),
        support=convex_set(reader, support, [outcome], reader.outcomes, "support"),
    )
    _check_against(problem, loss, [*variables, outcome])
    return problem


def _check_arguments(loss: Any, variables: list[Any], outcome: Any) -> None:
    if not isinstance(loss, cp.Expression):
        raise InputError(f"loss must be the CVXPY expression to minimize, got {type(loss).__name__}")
    if loss.size != 1:
        raise InputError(f"loss must be one number, got shape {loss.shape}; add its entries with cp.sum")
    if not variables or not all(isinstance(variable, cp.Variable) for variable in variables):
        raise InputError(f"decision must be a cvxpy.Variable or a list of them, got {variables!r:.80}")
    if len(set(map(id, variables))) < len(variables):
        raise InputError("decision lists a variable twice")
    if not isinstance(outcome, cp.Parameter):
        raise InputError(
            f"outcome must be one cvxpy.Parameter that holds all uncertain data, got {type(outcome).__name__}"
        )
    for leaf in (*variables, outcome):
        for name, setting in leaf.attributes.items():
            if name not in _BOUNDS and setting is not None and setting is not False:
                reason = f"is declared {name}, but entries must be free to take any real value within bounds"
                hint = ". Only newsvendor and multi_item_newsvendor take integer=True"
                raise refusal(leaf, reason + hint * (name == "integer"))


def _check_against(problem: Problem, loss: cp.Expression, leaves: list[Any]) -> None:
    """Raise unless the problem's loss is the expression's at random points. No leaf's value is set."""
    random = np.random.default_rng(0)
    for size in _CHECK_SIZES:
        values: dict[int, Array] = {}
        for leaf in leaves:
            draw = random.normal(0, size, leaf.shape)
            values[id(leaf)] = abs(draw) if leaf.is_nonneg() else -abs(draw) if leaf.is_nonpos() else draw
        point = np.concatenate([np.ravel(value) for value in values.values()])
        found = problem.loss(point[: problem.n_decisions], point[problem.n_decisions :]).item()
        expected = _evaluate(loss, values).item()
        largest = max(np.abs(value).max(initial=0) for value in values.values())
        if not abs(found - expected) <= _CHECK_ACCURACY * largest:
            raise NumericalError(
                f"the pieces give {found:.12g} at a point where the expression gives {expected:.12g}; "
                "write it in another way, or pass its coefficients to Problem"
            )


def _evaluate(node: Any, values: dict[int, Array]) -> Array:
    """Return the node's value. ``values`` holds those of the leaves by id, and gains those of all nodes."""
    for part in leaves_first(node, values):
        args = [values[id(arg)] for arg in part.args]
        values[id(part)] = constant_value(part) if isinstance(part, cp.Constant) else value_of(part, args)
    return values[id(node)]
