"""The gallery's scripts run, print what its page shows, and have the DRO values of separate programs."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import wdrro

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs a script, checks its output, and gives its names and its DRO result."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        script = SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))
        plt.close("all")
        assert (tmp_path / f"{name}.png").is_file() and f"(gallery/{name}.png)" in PAGE

        # Per policy: the worst-case loss, and the two bounds on the regret.
        pattern = r"^(?:ERM|DRO|DRRO) .*loss (\S+), regret (\S+) to (\S+)$"
        printed = np.array(re.findall(pattern, capsys.readouterr().out, re.MULTILINE), float)
        shown = np.array(re.findall(pattern, PAGE.partition(f"/{name}.png")[2], re.MULTILINE)[:3], float)
        assert printed == pytest.approx(shown, rel=0.1)
        assert printed.argmin(axis=0).tolist() == [1, 2, 2]
        return script, wdrro.solve(script.problem, script.ball, criterion="worst_case")

    return run


def least(objective, *constraints):
    program = cp.Problem(cp.Minimize(objective), list(constraints))
    program.solve(cp.CLARABEL)
    assert program.status == "optimal"
    return program.value


def rsome_value(ball, support, pieces, constraints):
    """Return the DRO value for p = 1 and the l1 norm, with a decision as long as the outcome."""
    rsome = pytest.importorskip("rsome")
    from rsome import dro

    count, size = ball.samples.shape
    model = dro.Model(count)
    decision, outcome, distance = model.dvar(size), model.rvar(size), model.rvar()
    ambiguity = model.ambiguity()
    for index, sample in enumerate(ball.samples):
        ambiguity[index].suppset(*support(outcome), rsome.norm(outcome - sample, 1) <= distance)
    ambiguity.exptset(rsome.E(distance) <= ball.radius)
    ambiguity.probset(model.p == 1 / count)
    model.minsup(rsome.E(rsome.maxof(*pieces(decision, outcome))), ambiguity)
    model.st(*constraints(decision))
    model.solve(display=False)
    return model.get()


def test_regression(run):
    """DRO adds the radius times the loss's Lipschitz constant to the mean loss."""
    script, dro = run("regression")
    fit = cp.Variable(2)
    mean_loss = cp.mean(cp.abs(script.responses - script.features @ fit))
    assert dro.decision.shape == (2,)
    assert dro.value == pytest.approx(least(mean_loss + 0.6 * cp.norm(cp.hstack([fit, 1]))), rel=1e-5)


def test_classification(run):
    """With fixed labels, DRO is the support vector machine, whose penalty spares the intercept."""
    script, dro = run("classification")
    normal, intercept = cp.Variable(2), cp.Variable()
    mean_loss = cp.mean(cp.pos(1 - cp.multiply(script.labels, script.features @ normal + intercept)))
    assert dro.value == pytest.approx(least(mean_loss + 0.1 * cp.norm(normal)), rel=1e-5)
    # The regret's worst cases move the labels by next to nothing too.
    for case in wdrro.evaluate(script.problem, script.ball, dro.decision, tol=0.01).worst_cases:
        moves = case.atoms[:, 2] / script.LABEL_SCALE - script.labels[case.origins]
        assert case.weights @ np.abs(moves) < 1e-5


def test_appointments(run):
    script, dro = run("appointments")
    # A piece says which jobs end late. A late job's extra minute costs its own rate, and the next one's.
    slopes = [[0], [2]]
    for _ in range(3):
        slopes = [[is_late * (1 + rest[0]), *rest] for rest in slopes for is_late in (0, 1)]
    value = rsome_value(
        script.ball,
        lambda durations: (durations >= 10, durations <= 40),
        lambda slots, durations: [np.array(slope) @ (durations - slots) for slope in slopes],
        lambda slots: (slots >= 0, slots.sum() == 90),
    )
    assert dro.value == pytest.approx(value, rel=1e-5)


def test_two_stage(run):
    script, _ = run("two_stage")
    # The vertices give the cost of the second stage as it is first stated.
    shipped, bought = cp.Variable((3, 3), nonneg=True), cp.Variable(3, nonneg=True)
    cost = cp.sum(cp.multiply(script.SHIPPING, shipped)) + 5 * cp.sum(bought)
    for stock, demand in np.random.default_rng(0).uniform(0, 30, (10, 2, 3)):
        supply = stock + bought + cp.sum(shipped, axis=0) - cp.sum(shipped, axis=1)
        assert script.problem.loss(stock, demand) == pytest.approx(
            stock.sum() + least(cost, supply >= demand)
        )
    # The script's radius makes DRO stock the most that can be needed, so test one at which it does not.
    for ball in script.ball, script.ball.with_radius(8):
        value = rsome_value(
            ball,
            lambda demand: (demand >= 0, demand <= 30),
            lambda stock, demand: [stock.sum() + prices @ (demand - stock) for prices in script.vertices],
            lambda stock: (stock >= 0, stock <= 30),
        )
        assert wdrro.solve(script.problem, ball, criterion="worst_case").value == pytest.approx(
            value, rel=1e-5
        )


def test_utility_portfolio(run):
    script, dro = run("utility_portfolio")
    lines = [(4, 0.1), (2, 0), (1, 0), (0.5, 0.025)]
    value = rsome_value(
        script.ball,
        lambda returns: (returns >= -1,),
        lambda weights, returns: [-slope * (weights @ returns) - height for slope, height in lines],
        lambda weights: (weights >= -0.3, weights <= 0.8, weights.sum() == 1),
    )
    assert dro.decision.min() < 0
    assert dro.value == pytest.approx(value, rel=1e-5)
