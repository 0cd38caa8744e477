"""Whole orders of three ingredients under one budget, and the regret of each policy."""

import wdrro

items = ["chicken", "lamb", "steak"]
history = wdrro.read_history(wdrro.data.YAZ_DEMAND, columns=items, skip_if="is_closed").tail(28)
problem = wdrro.multi_item_newsvendor(costs=[2, 4, 6], prices=[8, 12, 16], budget=330, integer=True)
ball = wdrro.WassersteinBall(history[items], radius=[4, 4, 3])

for policy, criterion in {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}.items():
    order = wdrro.solve(problem, ball, criterion=criterion).decision
    regret = wdrro.evaluate(problem, ball, order)
    wdrro.verify(problem, ball, regret)
    print(f"{policy:4} orders {order}, regret from {regret.lower_bound:.2f} to {regret.upper_bound:.2f}")
