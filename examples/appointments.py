"""Split a session among four appointments. A minute of waiting costs 1, and a minute of overtime 2."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import wdrro

JOBS, SESSION = 4, 90
slots, durations = cp.Variable(JOBS, nonneg=True), cp.Parameter(JOBS, bounds=[10, 40])
delay, loss = 0, 0
for job in range(JOBS):
    delay = cp.pos(delay + durations[job] - slots[job])  # how late this job ends
    loss += delay if job < JOBS - 1 else 2 * delay
problem = wdrro.from_cvxpy(loss, slots, durations, constraints=[cp.sum(slots) == SESSION])

history = np.random.default_rng(0).lognormal(3, 0.3, (12, JOBS)).clip(10, 40)
ball = wdrro.WassersteinBall(history, radius=10, p=1, norm=1)

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    plan = wdrro.solve(problem, ball, criterion=criterion, tol=0.05).decision
    regret = wdrro.evaluate(problem, ball, plan, tol=0.05)
    worst = wdrro.evaluate(problem, ball, plan, criterion="worst_case").value
    bounds = f"{regret.lower_bound:.1f} to {regret.upper_bound:.1f}"
    print(f"{policy:4} allows {plan.round(1)}, worst-case loss {worst:.1f}, regret {bounds}")
    axes.plot(["first", "second", "third", "fourth"], plan, "o-", label=policy)
axes.set(xlabel="Appointment", ylabel="Minutes allowed")
axes.legend()
figure.savefig("appointments.png", dpi=120)
