"""Stock three sites at 1 a unit. Once demand is known, ship between them, or buy what is missing at 5."""

from itertools import permutations

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.spatial import HalfspaceIntersection

import wdrro

SHIPPING, LATE_PRICE = np.array([[0, 1, 3], [1, 0, 2.5], [3, 2.5, 0]]), 5

# By duality, the second stage costs the most of prices . (demand - stock), over all prices between 0 and
# LATE_PRICE with prices[j] - prices[i] <= SHIPPING[i, j]. That set is the same for every stock and demand,
# so its vertices are the pieces. A row (a, b) below means a . prices + b <= 0.
site = np.eye(3)
rows = [[*(site[j] - site[i]), -SHIPPING[i, j]] for i, j in permutations(range(3), 2)]
rows += [[*-each, 0] for each in site] + [[*each, -LATE_PRICE] for each in site]
vertices = HalfspaceIntersection(np.array(rows), np.full(3, LATE_PRICE / 2)).intersections.round(9)

stock, demand = cp.Variable(3, bounds=[0, 30]), cp.Parameter(3, bounds=[0, 30])
problem = wdrro.from_cvxpy(cp.sum(stock) + cp.max(vertices @ (demand - stock)), stock, demand)
history = np.random.default_rng(0).gamma(6, [1, 2, 1.5], (10, 3)).clip(0, 30)
ball = wdrro.WassersteinBall(history, radius=12, p=1, norm=1)

plans = pd.DataFrame(index=["site 1", "site 2", "site 3"])
for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    plans[policy] = plan = wdrro.solve(problem, ball, criterion=criterion, tol=0.05).decision
    regret = wdrro.evaluate(problem, ball, plan, tol=0.05)
    worst = wdrro.evaluate(problem, ball, plan, criterion="worst_case").value
    bounds = f"{regret.lower_bound:.1f} to {regret.upper_bound:.1f}"
    print(f"{policy:4} stocks {plan.round(1)}, worst-case loss {worst:.1f}, regret {bounds}")
axes = plans.plot.bar(ylabel="Units in stock", rot=0, ylim=(0, 36), figsize=(6, 3.2))
axes.legend(ncols=3, loc="upper center")
axes.figure.savefig("two_stage.png", dpi=120)
