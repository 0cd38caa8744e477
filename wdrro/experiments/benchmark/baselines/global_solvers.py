"""Corollary 1 in SCIP and Gurobi, through their own Python interfaces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wdrro.experiments.benchmark.baselines import Solution
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError, SolverUnavailableError
from wdrro.model.problem import Problem


def scip_regret(
    problem: Problem, ball: WassersteinBall, decision: Array, tightened: bool, tol: float, time_limit: float
) -> Solution:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": tol, "limits/time": time_limit})
    objective = _corollary(
        problem, ball, decision, tightened, lambda lb, ub: model.addVar(lb=lb, ub=ub), model.addCons
    )
    model.setObjective(objective, "maximize")
    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit", "timelimit"):
        raise NumericalError(f"SCIP ended with status {model.getStatus()!r}")
    return Solution(model.getPrimalbound(), None, model.getDualbound(), model.getStatus() == "timelimit")


def gurobi_regret(
    problem: Problem, ball: WassersteinBall, decision: Array, tightened: bool, tol: float, time_limit: float
) -> Solution:
    import gurobipy
    from gurobipy import GRB

    settings = {"OutputFlag": 0, "Threads": 1, "NonConvex": 2, "MIPGap": tol, "TimeLimit": time_limit}
    try:
        with gurobipy.Env(params=settings) as environment, gurobipy.Model(env=environment) as model:
            objective = _corollary(problem, ball, decision, tightened, model.addVar, model.addConstr)
            model.setObjective(objective, GRB.MAXIMIZE)
            model.optimize()
            if model.Status not in (GRB.OPTIMAL, GRB.TIME_LIMIT):
                raise NumericalError(f"Gurobi ended with status {model.Status}")
            value = model.ObjVal if model.SolCount else -np.inf
            return Solution(value, None, model.ObjBound, model.Status == GRB.TIME_LIMIT)
    except gurobipy.GurobiError as error:
        if error.errno in (GRB.Error.NO_LICENSE, GRB.Error.SIZE_LIMIT_EXCEEDED):
            raise SolverUnavailableError("Gurobi has no licence for this model") from None
        raise


def _corollary(
    problem: Problem,
    ball: WassersteinBall,
    decision: Array,
    tightened: bool,
    variable: Callable[[float, float], Any],
    require: Callable[[Any], Any],
) -> Any:
    """Add Corollary 1 for p = 2, the Euclidean norm, boxes and no bilinear terms. Return its objective.

    ``tightened`` adds the redundant rows ``sum_k gamma_ik beta = beta``, which the corollary does not state
    and which help a solver to relax the products.
    """

    def dot(numbers: Array, terms: list[Any]) -> Any:
        return sum(float(number) * term for number, term in zip(numbers, terms, strict=True))

    lower, upper = problem.support.outer_box()
    beta = [variable(*ends) for ends in zip(*problem.decisions.outer_box(), strict=True)]
    own_pieces, levels = problem.pieces(decision, ball.samples), ball.samples @ problem.A.T + problem.c
    gains, costs = [], []
    for i, sample in enumerate(ball.samples):
        gammas = [variable(0.0, 1.0) for _ in range(problem.n_pieces)]
        require(sum(gammas) == 1)
        if tightened:
            for entry in beta:
                require(sum(gamma * entry for gamma in gammas) == entry)
        rooms = list(zip((lower - sample).tolist(), (upper - sample).tolist(), strict=True))
        for k, gamma in enumerate(gammas):
            q, t, cost = [variable(*room) for room in rooms], variable(-np.inf, np.inf), variable(0.0, np.inf)
            for move, (down, up) in zip(q, rooms, strict=True):
                require(move >= down * gamma)
                require(move <= up * gamma)
            require(sum(move * move for move in q) <= cost * gamma)
            for m in range(problem.n_pieces):
                require(t >= gamma * (dot(problem.B[m], beta) + float(levels[i, m])) + dot(problem.A[m], q))
            gains.append(float(own_pieces[i, k]) * gamma + dot(problem.A[k], q) - t)
            costs.append(cost)
    weights = np.repeat(ball.weights, problem.n_pieces)
    require(dot(weights, costs) <= ball.radius**2)
    return dot(weights, gains)
