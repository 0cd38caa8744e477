"""Capped mean-CVaR weights for three simulated assets, judged by the regret in mean-CVaR itself."""

import numpy as np

import wdrro

returns = np.random.default_rng(0).normal([0.004, 0.008, 0.012], [0.01, 0.03, 0.06], (60, 3))
problem = wdrro.mean_cvar(3, alpha=0.8, risk_aversion=0.2, riskless_return=None, max_weight=0.6)
ball = wdrro.WassersteinBall(returns, radius=0.005, p=1, norm=1)

for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "nested_regret"}.items():
    decision = wdrro.solve(problem, ball, criterion=criterion).decision
    regret = wdrro.evaluate(problem, ball, decision, criterion="nested_regret")
    wdrro.verify(problem, ball, regret)
    weights = decision[:-1].round(2)  # The last entry is the CVaR threshold.
    print(f"{policy:4} holds {weights}, regret from {regret.lower_bound:.5f} to {regret.upper_bound:.5f}")
