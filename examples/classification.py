"""A linear classifier with the hinge loss, where the features move and the labels are held in place."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import wdrro

random = np.random.default_rng(0)
labels = np.repeat([1.0, -1.0], [12, 18])
features = random.normal(np.outer(labels, [1.5, 0.3]), [1.2, 0.3])

# The margin is label * (normal . features + intercept). As an outcome of its own, the label would slide
# between -1 and 1. So the outcome holds label * features, whose moves are as long as the features' own. The
# intercept needs the label itself, which is stored in units so small that no move in the ball shows in it.
LABEL_SCALE = 1e4
normal, intercept, row = cp.Variable(2, bounds=[-5, 5]), cp.Variable(bounds=[-5, 5]), cp.Parameter(3)
margin = normal @ row[:2] + intercept * row[2] / LABEL_SCALE
problem = wdrro.from_cvxpy(cp.pos(1 - margin), [normal, intercept], row)
samples = np.column_stack([labels[:, None] * features, LABEL_SCALE * labels])
ball = wdrro.WassersteinBall(samples, radius=0.1, p=1)

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
for label, color in {1: "black", -1: "white"}.items():
    axes.scatter(*features[labels == label].T, color=color, edgecolors="black", label=f"y = {label}")
ends = np.array(axes.get_xlim())
axes.set(xlabel="Feature 1", ylabel="Feature 2", xlim=ends, ylim=axes.get_ylim())
for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    fit = wdrro.solve(problem, ball, criterion=criterion, tol=0.01).decision
    regret = wdrro.evaluate(problem, ball, fit, tol=0.01)
    worst = wdrro.evaluate(problem, ball, fit, criterion="worst_case").value
    bounds = f"{regret.lower_bound:.3f} to {regret.upper_bound:.3f}"
    print(f"{policy:4} fits {fit.round(2)}, worst-case loss {worst:.3f}, regret {bounds}")
    axes.plot(ends, -(fit[0] * ends + fit[2]) / fit[1], label=policy)
axes.legend(loc="lower right", ncols=2)
figure.savefig("classification.png", dpi=120)
