"""The soft regret from a mixed-integer solver. The model is ours: the paper names none for this step."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.cho_yang.scenario import Scenario, SoftRegret
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import project
from wdrro.solvers.pyomo.backend import Backend
from wdrro.solvers.pyomo.corollary import SoftRegretModel


class MixedIntegerSubproblem:
    """Solves the program with N K binaries, for any number of decision variables and outcomes."""

    def __init__(self, task: Task, domain: Domain, backend: Backend) -> None:
        self._task, self._domain, self._backend = task, domain, backend

    def __call__(self, decision: Array, price: float, gap: float, seconds: float) -> SoftRegret:
        problem, ball = self._task.problem, self._task.ball
        model = SoftRegretModel(problem, ball, decision, self._domain, price)
        maximum, scenario = self._backend.maximize(self._task, model, gap, seconds), None
        if maximum.point is not None:
            benchmark, shares, moves = model.read(maximum.point)
            points = ball.samples + moves[np.arange(len(moves)), shares.argmax(axis=1)]
            scenario = Scenario(problem, ball, benchmark, project(problem.support, points))
        return SoftRegret(price * ball.radius + maximum.claim, scenario, maximum.timed_out)

    def allowance(self, claim: float) -> float:
        return self._backend.allowance(claim)
