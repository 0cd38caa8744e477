"""The soft regret as a mixed-integer linear program: binaries choose each sample's piece of the loss."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.solvers.cho_yang.scenario import Scenario, SoftRegret
from wdrro.solvers.core.geometry import extent, project
from wdrro.solvers.pyomo.backend import Backend, add_benchmark, coupling_rows, dot


class MixedIntegerSubproblem:
    """Solves the program with N K binaries, for any number of decision variables and outcomes."""

    def __init__(self, problem: Problem, ball: WassersteinBall, backend: Backend) -> None:
        self._problem, self._ball, self._backend = problem, ball, backend
        self._decision_box = extent(problem.decisions)
        self._support_box = extent(problem.support)

    def __call__(self, decision: Array, price: float, gap: float, deadline: float) -> SoftRegret:
        maximum = self._backend.maximize(partial(self._model, decision, price), gap, deadline)
        bound = price * self._ball.radius + maximum.bound
        if maximum.point is None:
            return SoftRegret(bound)
        samples = self._ball.samples
        moves = (maximum.point["up"] - maximum.point["down"]).reshape(samples.shape)
        benchmark = project(self._problem.decisions, maximum.point["benchmark"][None])[0]
        points = project(self._problem.support, samples + moves)
        return SoftRegret(bound, Scenario(self._problem, self._ball, benchmark, points))

    def _big_m(self, decision: Array) -> Array:
        """Return for each piece how far the loss can lie above it in the support's box."""
        problem, (lower, upper) = self._problem, self._support_box
        offsets = problem.B @ decision + problem.c
        slopes = problem.A[None] - problem.A[:, None]
        excess = np.maximum(slopes * lower, slopes * upper).sum(axis=2) + offsets[None] - offsets[:, None]
        return excess.max(axis=1)

    def _model(self, decision: Array, price: float) -> pyo.ConcreteModel:
        problem, ball = self._problem, self._ball
        indices, axes, pieces = range(len(ball.samples)), range(problem.n_outcomes), range(problem.n_pieces)
        room_down = np.maximum(ball.samples - self._support_box[0], 0.0)
        room_up = np.maximum(self._support_box[1] - ball.samples, 0.0)
        at_samples, big_m = problem.pieces(decision, ball.samples), self._big_m(decision)
        fixed_parts = ball.samples @ problem.A.T + problem.c

        model = pyo.ConcreteModel()
        model.rows = pyo.ConstraintList()
        benchmark = add_benchmark(model, problem.decisions, self._decision_box)
        model.up = pyo.Var(indices, axes, bounds=lambda _, i, j: (0, room_up[i, j]))
        model.down = pyo.Var(indices, axes, bounds=lambda _, i, j: (0, room_down[i, j]))
        model.chosen = pyo.Var(indices, pieces, domain=pyo.Binary)
        model.own_loss, model.benchmark_loss = pyo.Var(indices), pyo.Var(indices)
        model.longest_move = pyo.Var(indices, bounds=(0, None))
        gains = []
        for i in indices:
            move = [model.up[i, j] - model.down[i, j] for j in axes]
            lengths = [model.up[i, j] + model.down[i, j] for j in axes]
            model.rows.add(sum(model.chosen[i, k] for k in pieces) == 1)
            for k in pieces:
                change, slack = dot(problem.A[k], move), big_m[k] * (1 - model.chosen[i, k])
                model.rows.add(model.own_loss[i] <= at_samples[i, k] + change + slack)
                model.rows.add(
                    model.benchmark_loss[i] >= fixed_parts[i, k] + change + dot(problem.B[k], benchmark)
                )
            for row, bound in coupling_rows(problem.support):
                model.rows.add(dot(row, move) <= max(bound - row @ ball.samples[i], 0.0))
            distance = sum(lengths)
            if np.isinf(ball.norm) and len(axes) > 1:
                distance = model.longest_move[i]
                for length in lengths:
                    model.rows.add(distance >= length)
            gains.append(model.own_loss[i] - model.benchmark_loss[i] - price * distance)
        model.gain = pyo.Objective(expr=dot(ball.weights, gains), sense=pyo.maximize)
        return model
