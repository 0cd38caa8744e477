"""``from_cvxpy`` against the built-in problems, against CVXPY's own values, and on what it must refuse."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import wdrro
from wdrro import NormBall, WassersteinBall, from_cvxpy
from wdrro.experiments import samplers
from wdrro.experiments.benchmark import large_problems
from wdrro.expressions.pieces import Maxima


def pieces(problem):
    return sorted(np.column_stack([problem.A, problem.B, problem.c, problem.D]).round(9).tolist())


def newsvendor():
    order, demand = cp.Variable(nonneg=True), cp.Parameter(nonneg=True)
    written = from_cvxpy(0.1 * order - 2 * cp.minimum(order, demand), order, demand)
    return written, wdrro.newsvendor(0.1, 2), WassersteinBall(samplers.normal_demand(30, 100, 10), 10)


def two_items():
    order, demand = cp.Variable(2, bounds=[0, 100]), cp.Parameter(2)
    sold = cp.minimum(order[0], demand[0])
    loss = 6 * cp.sum(order) - 20 * sold - 7 * cp.minimum(order[1], demand[1] + 0.1 * sold)
    written = from_cvxpy(loss, order, demand, support=[demand >= 0, demand <= 100])
    built_in = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1)
    return written, built_in, WassersteinBall(samplers.two_item_demand(15), 3)


def portfolio(assets, risk_aversion, ball):
    weights, threshold, returns = cp.Variable(assets, nonneg=True), cp.Variable(), cp.Parameter(assets)
    lost = -weights @ returns - 0.01 * (1 - cp.sum(weights))
    loss = lost + risk_aversion * (threshold + cp.pos(lost - threshold) / (1 - 0.8))
    written = from_cvxpy(
        loss, [weights, threshold], returns, constraints=[cp.sum(weights) <= 1], support=[returns >= -1]
    )
    return (
        written,
        wdrro.mean_cvar(assets, alpha=0.8, risk_aversion=risk_aversion, riskless_return=0.01),
        ball,
    )


PAPER = {
    "newsvendor": newsvendor,
    "two items": two_items,
    "one asset": lambda: portfolio(1, 5, WassersteinBall(samplers.one_asset_returns(10), 0.02)),
    "three assets": lambda: portfolio(
        3, 10, WassersteinBall(samplers.factor_model_returns(15, 3), 0.01, 1, 1)
    ),
    "ten assets": lambda: portfolio(10, 10, WassersteinBall(samplers.factor_model_returns(40), 0.01, 1, 1)),
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_problems_have_the_built_in_pieces_and_values(name):
    written, built_in, ball = PAPER[name]()
    assert type(written) is wdrro.Problem
    assert pieces(written) == pieces(built_in)
    # The bounds on the regret of ten assets do not meet.
    for criterion in ["expected", "worst_case", "regret"][: 2 if name == "ten assets" else 3]:
        ours, theirs = (
            wdrro.solve(each, ball, criterion=criterion, tol=1e-3) for each in (written, built_in)
        )
        assert ours.status == theirs.status == "optimal"
        assert ours.value == pytest.approx(theirs.value, rel=2e-3)
        wdrro.verify(written, ball, ours)


def appointments(jobs):
    slots, durations = cp.Variable(jobs), cp.Parameter(jobs)
    delays = [0]
    for job in range(jobs):
        delays.append(cp.pos(delays[-1] + durations[job] - slots[job]))
    return from_cvxpy(sum(delays) + delays[-1], slots, durations)


def test_eight_appointments_have_the_dual_vertices_as_pieces():
    assert pieces(appointments(8)) == pieces(large_problems.appointments(1, 8).problem)


x, y = cp.Variable(2, name="x"), cp.Variable(name="y")
xi = cp.Parameter(2, name="xi")
gap = x[0] - xi[0]


@pytest.mark.parametrize(
    ("loss", "count"),
    [
        (gap, 1),
        (cp.Constant(3), 1),
        (cp.maximum(gap, gap - 1, -gap, 0.5 * gap, 0), 2),
        (cp.maximum(gap, -gap, 1e-3), 3),
        (cp.maximum(0, gap, -1e-13 * gap), 3),
        (cp.maximum(0, gap - 1e9, 2 * gap - 2e9 - 1), 3),
        (cp.maximum(gap, -gap, 1, x[1] - 1e15), 4),
        (cp.abs(gap) + cp.abs(gap) + cp.pos(-3 * gap), 2),
        (cp.sum(cp.pos(gap - np.arange(20))), 21),
        (cp.sum(cp.pos(cp.abs(gap - np.arange(12)) - 0.3)), 25),
        (cp.abs(cp.pos(gap)) + cp.norm(-cp.abs(x - xi), "inf"), 6),
        (cp.norm(x - xi, "inf") + cp.norm(x - xi, 1), 8),
        # These are convex, though CVXPY's rules cannot tell.
        (4 * x[0] - 10 * cp.minimum(x[0], xi[0]) - 1 * cp.pos(gap), 2),
        (0.3 * cp.pos(gap) - 0.1 * cp.pos(gap) - 0.2 * cp.pos(gap), 1),
        (cp.pos(x @ xi) + cp.pos(-xi @ x), 2),
        ((x[0] + 1) * (2 - xi[0]), 1),
        (cp.sum(sparse.eye_array(2) @ cp.abs(x - xi)) / cp.sqrt(4), 4),
        (cp.max(cp.cumsum(x - xi)) - cp.min(cp.vstack([x, xi]), axis=0) @ np.array([1, 0]), 4),
    ],
)
def test_no_piece_is_missing_or_redundant(loss, count):
    assert from_cvxpy(loss, x, xi).n_pieces == count


def test_an_expression_may_be_too_deep_for_recursion():
    level = x[0]
    for _ in range(200):
        level = 0.99 * level + xi[0]
    problem = from_cvxpy(cp.abs(level), x, xi)
    assert problem.A[:, 0].max() == pytest.approx(100 * (1 - 0.99**200))


def test_terms_that_cancel_leave_no_bilinear_term():
    assert not from_cvxpy(0.1 * (x @ xi) + 0.2 * (x @ xi) - 0.3 * (x @ xi) + gap, x, xi).is_bilinear


def test_variables_are_joined_in_order_and_a_matrix_row_by_row():
    matrix = cp.Variable((2, 2), bounds=[np.array([[1, 2], [3, -np.inf]]), np.inf])
    problem = from_cvxpy(matrix[0, 1] + 2 * matrix[1, 0] + 3 * y, [y, matrix], xi)
    assert problem.B.tolist() == [[3, 0, 1, 2, 0]]
    assert problem.decisions.outer_box()[0].tolist() == [-np.inf, 1, 2, 3, -np.inf]


def test_the_users_objects_are_left_as_they_were():
    order, spare, demand = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter(value=7.0)
    order.value = 3.0
    constraints = [order <= 9]
    from_cvxpy(cp.abs(order + spare - demand), [order, spare], demand, constraints=constraints)
    assert (order.value, spare.value, demand.value, len(constraints)) == (3, None, 7, 1)


def test_the_check_against_the_expression_can_fail(monkeypatch):
    right = Maxima.pieces
    monkeypatch.setattr(Maxima, "pieces", lambda *arguments: right(*arguments)[:-1])
    with pytest.raises(wdrro.NumericalError, match="where the expression gives"):
        from_cvxpy(cp.pos(gap - 1000), x, xi)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda v: [v >= -1, np.array([[1, 2], [-3, 1]]) @ v <= [1, 2]],
        lambda v: [v[0] == v[1]],
        lambda v: (each for each in [cp.NonNeg(v[0] + 1), cp.Zero(v[1] - 1)]),
        lambda v: v <= np.array([1, np.inf]),
        lambda v: [cp.norm(v, 1) <= 2, v[0] >= 0, cp.Constant(0) <= 1],
        lambda v: [cp.abs(v - 1) <= 1],
        lambda v: [cp.norm(v - [1, 0]) <= 2.1],
        lambda v: [cp.norm(1 - 2 * v[::-1], 3) <= 4],
        lambda v: [cp.norm(v - [0, 1], "inf") <= 1],
        lambda v: [cp.norm(cp.multiply([1, 2], v), 1) <= 2],
    ],
)
def test_a_set_holds_the_points_that_meet_the_constraints(constraints):
    v, w = cp.Variable(2), cp.Parameter(2)
    problem = from_cvxpy(cp.sum(v + w), v, w, constraints=constraints(v), support=constraints(w))
    points, inside = np.mgrid[-3:3.1:0.5, -3:3.1:0.5].reshape(2, -1).T, []
    listed = [constraints(v)] if isinstance(constraints(v), cp.Constraint) else list(constraints(v))
    for v.value in points:
        inside.append(all(constraint.value() for constraint in listed))
    assert 0 < sum(inside) < len(points)
    assert problem.decisions.contains(points).tolist() == problem.support.contains(points).tolist() == inside


def test_one_norm_constraint_makes_a_ball_in_any_dimension():
    v, w = cp.Variable(40), cp.Parameter(40)
    problem = from_cvxpy(v @ w, v, w, constraints=[cp.norm1(v) <= 2], support=[cp.norm(w - 1) <= 3])
    assert isinstance(problem.decisions, NormBall) and isinstance(problem.support, NormBall)
    assert (problem.decisions.norm, problem.support.radius, problem.support.center[7]) == (1, 3, 1)


def test_constraints_that_contradict_themselves_leave_no_decision():
    problem = from_cvxpy(cp.abs(gap), x, xi, constraints=[0 * x[0] >= 1])
    with pytest.raises(wdrro.InfeasibleError):
        wdrro.solve(problem, WassersteinBall([[1, 2]], 1))


whole, symmetric = cp.Variable(2, name="whole", integer=True), cp.Variable((2, 2), name="S", symmetric=True)
bounded = cp.Variable(2, nonneg=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": cp.abs(gap) + cp.square(x[1])}, r"term Power\w*\(x\[1\], 2.0\) is not among the piecewise"),
        ({"loss": cp.norm(x - xi)}, r"term Pnorm.* is not among"),
        ({"loss": cp.exp(xi[0]) + x[0]}, r"term exp\(xi\[0\]\) is not among"),
        ({"loss": gap**0}, "is not among"),
        ({"loss": cp.transforms.indicator([x >= 0])}, "is not among"),
        ({"loss": cp.pos(gap) + cp.minimum(x[1], 3)}, r"term minimum\(x\[1\], 3.0\) is a concave part"),
        ({"loss": cp.pos(gap) - 0.5 * cp.pos(gap - 1)}, "is a concave part"),
        ({"loss": cp.abs(cp.abs(gap) - 1)}, r"term abs\(x\[0\].* is a concave part"),
        ({"loss": x[0] * xi[1]}, r"term x\[0\] . xi\[1\] multiplies x\[0\] .* by xi\[1\] .* only product"),
        ({"loss": x @ x}, r"multiplies x\[0\] .* by x\[0\]"),
        ({"loss": xi[0] * xi[1]}, r"multiplies xi\[0\] .* by xi\[1\]"),
        (
            {"loss": x @ xi, "decision": [y, x]},
            r"x\[0\] \(entry 1 of the decision\) by xi\[0\].* first in both",
        ),
        ({"loss": xi[0] * cp.pos(x[0])}, r"multiplies xi\[0\] .* by a maximum or minimum"),
        ({"loss": (x @ xi) * x[0]}, r"multiplies x\[0\] .* by a bilinear term"),
        ({"loss": x[0] / xi[0]}, "divides by the decision or the outcome"),
        ({"loss": gap + y}, "term y is a variable that is not in decision"),
        ({"loss": cp.Parameter(name="cost", value=2) * gap}, r"term cost is a parameter .* use its \.value"),
        ({"loss": cp.real(1j * gap)}, "is complex"),
        ({"loss": cp.minimum(gap, np.inf)}, "not finite"),
        ({"loss": gap / 0}, "not finite"),
        ({"loss": x - xi}, r"one number, got shape \(2,\); add its entries with cp.sum"),
        ({"loss": cp.Minimize(gap)}, "must be the CVXPY expression to minimize, got Minimize"),
        ({"decision": [x, whole]}, "term whole is declared integer"),
        ({"decision": [x, cp.Variable(2, boolean=[(0,)])]}, "is declared boolean"),
        ({"decision": [x, symmetric]}, "term S is declared symmetric"),
        ({"decision": [x, x]}, "lists a variable twice"),
        ({"decision": x[0]}, "decision must be a cvxpy.Variable or a list"),
        ({"decision": []}, "decision must be a cvxpy.Variable or a list"),
        ({"outcome": y}, "outcome must be one cvxpy.Parameter"),
        ({"constraints": [x <= xi]}, "in constraints, the term x <= xi does not belong"),
        ({"support": [x >= 0]}, "in support, the term .* does not belong"),
        ({"constraints": [x <= y]}, "in constraints, the term y is a variable that is not in decision"),
        ({"constraints": [cp.abs(x) >= 1]}, r"in constraints, the term abs\(x\) is a concave part"),
        ({"constraints": [cp.abs(x) == 1]}, "is a concave part"),
        ({"constraints": [cp.sum_squares(x) <= 1]}, "have the form cp.norm"),
        ({"constraints": [2 * cp.norm(x) <= 2]}, "have the form cp.norm"),
        ({"support": [cp.norm(x) <= 2]}, "the whole outcome in support"),
        ({"constraints": [x >= np.inf]}, "in constraints, the term .* not finite"),
        ({"constraints": [x <= np.array([1, np.nan])]}, "in constraints, the term .* not finite"),
        ({"constraints": [cp.norm(x) <= 1, x >= 0]}, "norm ball must be the only constraint"),
        ({"decision": [x, y], "constraints": [cp.norm(x) <= 1]}, "x is the whole decision"),
        ({"constraints": [cp.norm(cp.multiply([1, 2], x)) <= 1]}, "makes no polyhedron"),
        ({"constraints": [cp.norm(x - xi) <= 1]}, "makes no polyhedron"),
        ({"constraints": [cp.norm(x) <= x[0]]}, "makes no polyhedron"),
        ({"loss": bounded[0], "decision": bounded, "constraints": [cp.norm(bounded) <= 1]}, "nonneg="),
        ({"constraints": [True]}, "term True is no CVXPY constraint"),
        ({"constraints": [cp.SOC(cp.Constant(1), x)]}, "is no CVXPY constraint of the kind"),
    ],
)
def test_what_is_not_supported_is_named(changes, message):
    with pytest.raises(wdrro.InputError, match=message):
        from_cvxpy(**{"loss": gap, "decision": x, "outcome": xi, **changes})


def test_too_many_pieces_are_refused_before_they_are_made():
    assert appointments(10).n_pieces == 1024
    orders, demands = cp.Variable(60), cp.Parameter(60)
    stock = 0  # Each week uses the last one's stock twice, so printing this term would take 2^60 steps.
    held = []
    for order, demand in zip(orders, demands, strict=True):
        stock = stock + order - cp.minimum(stock + order, demand)
        held.append(stock)
    for loss in (cp.norm1(orders - demands), sum(held), cp.max(np.ones((2000, 60)) @ orders)):
        with pytest.raises(wdrro.InputError, match="past the limit of 1,024 pieces"):
            from_cvxpy(loss, orders, demands)
