"""Least absolute deviations with two features and no intercept, as the radius grows."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import wdrro

random = np.random.default_rng(0)
features = random.normal(size=(30, 2))
responses = features @ [1.0, -0.5] + 0.4 * random.standard_t(4, 30)

# Coefficient j multiplies entry j of the outcome, so the features come before the response.
coefficients, row = cp.Variable(2, bounds=[-3, 3]), cp.Parameter(3)
problem = wdrro.from_cvxpy(cp.abs(row[2] - coefficients @ row[:2]), coefficients, row)
ball = wdrro.WassersteinBall(np.column_stack([features, responses]), radius=0.6)

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
radii = np.linspace(0, ball.radius, 5)
for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    path = [wdrro.solve(problem, ball.with_radius(r), criterion=criterion, tol=0.01).decision for r in radii]
    regret = wdrro.evaluate(problem, ball, path[-1], tol=0.01)
    worst = wdrro.evaluate(problem, ball, path[-1], criterion="worst_case").value
    bounds = f"{regret.lower_bound:.3f} to {regret.upper_bound:.3f}"
    print(f"{policy:4} fits {path[-1].round(2)}, worst-case loss {worst:.3f}, regret {bounds}")
    (first,) = axes.plot(radii, [fit[0] for fit in path], "o-", label=policy)
    axes.plot(radii, [fit[1] for fit in path], "o-", color=first.get_color())
axes.set(xlabel="Wasserstein radius", ylabel="Coefficient 1 (above) and 2 (below)")
axes.legend()
figure.savefig("regression.png", dpi=120)
