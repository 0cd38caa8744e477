"""A portfolio with short positions, for a concave utility that weighs losses more than gains."""

import cvxpy as cp
import numpy as np
import pandas as pd

import wdrro

random = np.random.default_rng(0)
market = random.normal(0, 0.03, (40, 1))
history = market + random.normal([0.0, 0.005, 0.01, 0.02], [0.02, 0.02, 0.03, 0.05], (40, 4))

weights, returns = cp.Variable(4, bounds=[-0.3, 0.8]), cp.Parameter(4)
gain = weights @ returns
utility = cp.minimum(4 * gain + 0.1, 2 * gain, gain, 0.5 * gain + 0.025)  # with kinks at -5%, 0 and 5%
problem = wdrro.from_cvxpy(
    -utility, weights, returns, constraints=[cp.sum(weights) == 1], support=[returns >= -1]
)
ball = wdrro.WassersteinBall(history, radius=0.002, p=1, norm=1)

held = pd.DataFrame(index=["asset 1", "asset 2", "asset 3", "asset 4"])
for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    held[policy] = shares = wdrro.solve(problem, ball, criterion=criterion, tol=0.05).decision
    regret = wdrro.evaluate(problem, ball, shares, tol=0.05)
    worst = wdrro.evaluate(problem, ball, shares, criterion="worst_case").value
    bounds = f"{regret.lower_bound:.4f} to {regret.upper_bound:.4f}"
    print(f"{policy:4} holds {shares.round(2)}, worst-case loss {worst:.4f}, regret {bounds}")
held.plot.bar(ylabel="Weight", rot=0, figsize=(6, 3.2)).figure.savefig("utility_portfolio.png", dpi=120)
