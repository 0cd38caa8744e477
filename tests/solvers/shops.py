"""Seeded newsvendors with one item or many, and their criteria by brute force.

Nothing here comes from the solvers: the loss is written out from the prices, and the supremum over the ball
is the Wasserstein dual, with each sample's best move found by trying all kinks and stationary points.
"""

import itertools

import numpy as np

import wdrro

CRITERIA = ["regret", "worst_case", "best_case", "expected"]
# Up to so many whole orders are all tried.
ENUMERATED = 150


class Shop:
    """One call of ``solve``, or of ``evaluate`` if ``decision`` is not ``None``, drawn from a seed.

    ``problem``, ``ball`` and ``criterion`` are its other arguments, and ``run`` makes it. ``traits`` names
    what is unusual about it. If ``is_unbounded``, the right outcome is an ``UnboundedError``.
    """

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 1])
        self.traits = set()
        self.size = int(rng.choice([1, 2, 3, 4, 5, 6, 12], p=[0.25, 0.33, 0.22, 0.08, 0.05, 0.04, 0.03]))
        self.criterion = str(rng.choice(CRITERIA, p=[0.5, 0.22, 0.18, 0.1]))
        self.whole = self._has("whole", 0.45)
        self.is_single = self.size == 1 and self._has("newsvendor", 0.7)
        self._draw_prices()
        self._draw_ball()
        self._draw_limits()
        self._change_units()

        keywords = {"salvage": self.salvage, "shortage_penalty": self.penalties}
        keywords |= {"max_order": self.max_order, "max_demand": self.max_demand}
        if self.is_single:
            keywords = {name: values[0] for name, values in keywords.items()}
            self.problem = wdrro.newsvendor(self.costs[0], self.prices[0], **keywords, integer=self.whole)
        else:
            keywords |= {"budget": self.budget, "usage": self.usage, "integer": self.whole}
            self.problem = wdrro.multi_item_newsvendor(self.costs, self.prices, **keywords)
        radius = self.radii if self.own_radii else self.radii[0]
        self.ball = wdrro.WassersteinBall(self.samples, radius, self.p, self.p, self.weights)

        self.overage, self.underage = self.costs - self.salvage, self.prices + self.penalties - self.costs
        self.rates = np.abs(self.prices - self.salvage) + self.penalties + np.abs(self.overage)
        affordable = np.divide(self.budget, self.usage, out=np.full(self.size, np.inf), where=self.usage > 0)
        self.caps = np.minimum(self.max_order, affordable)
        self.decision = rng.choice(self.some_orders(4)) if self._has("evaluate", 0.35) else None

    def run(self, **keywords):
        if self.decision is None:
            return wdrro.solve(self.problem, self.ball, criterion=self.criterion, **keywords)
        return wdrro.evaluate(self.problem, self.ball, self.decision, criterion=self.criterion, **keywords)

    @property
    def has_free_shortage_cover(self):
        """For each item, whether leftovers cost nothing and the criterion gains from ever higher demand."""
        gains = (self.criterion == "regret") | ((self.criterion == "worst_case") & (self.penalties > 0))
        return gains & (self.overage == 0) & (self.underage > 0) & (self.radii > 0)

    @property
    def is_unbounded(self):
        """Whether every larger order, or benchmark, of some item is strictly better."""
        if self.decision is not None and self.criterion != "regret":
            return False
        never_ends = self._runs_after_demand & (self.criterion == "regret")
        return bool((np.isinf(self.caps) & (self.overage < 0) | never_ends).any())

    @property
    def may_be_unbounded(self):
        """Whether a worst case has transport to spare for that. An order near the infimum is right too."""
        margins = self.prices - self.salvage
        can_vanish = self.ball.weights @ self.samples**self.p <= self.radii**self.p
        return bool((self._runs_after_demand & ((margins == 0) | (margins > 0) & can_vanish)).any())

    @property
    def _runs_after_demand(self):
        is_open = np.isinf(self.caps) & np.isinf(self.max_demand)
        return self.has_free_shortage_cover & is_open & (self.p > 1 and self.decision is None)

    # ---- The draw

    def _has(self, trait, chance):
        if self.rng.random() < chance:
            self.traits.add(trait)
        return trait in self.traits

    def _some(self, trait, chance):
        """Return the items that have a trait. A shop that has it has it in all items, or in about half."""
        if not self._has(trait, chance):
            return np.zeros(self.size, bool)
        return self.rng.random(self.size) < self.rng.choice([0.5, 0.5, 1.0])

    def _draw_prices(self):
        rng, size = self.rng, self.size
        costs = np.where(self._some("no cost", 0.03), 0.0, rng.uniform(1, 5, size).round(rng.choice([0, 2])))
        prices = ((costs + 0.5) * rng.uniform(1.1, 4, size)).round(rng.choice([0, 2]))
        prices = np.where(self._some("price below cost", 0.08), costs * rng.choice([0, 0.7], size), prices)
        self.costs, self.prices = costs, np.where(self._some("price = cost", 0.1), costs, prices)
        self.penalties = self._some("penalty", 0.45) * rng.uniform(0.5, 6, size).round(1)
        self.salvage = self._some("salvage", 0.4) * costs * rng.uniform(-0.5, 0.95, size)
        self.salvage = np.where(self._some("salvage near cost", 0.06), 0.9997 * costs, self.salvage)
        self.salvage = np.where(self._some("salvage = cost", 0.18), costs, self.salvage)
        self.salvage = np.where(self._some("salvage above cost", 0.08), 1.25 * costs, self.salvage)
        self.salvage = np.where(self._some("salvage = price", 0.04), self.prices, self.salvage)
        self.salvage[self._some("salvage = price + penalty", 0.1)] = np.inf  # `_change_units` lowers it

    def _draw_ball(self):
        rng, size, count = self.rng, self.size, self.rng.integers(1, 9)
        samples = rng.uniform(0, rng.choice([4, 8, 40]), (count, size)).round(rng.choice([0, 3]))
        samples = np.where(self._some("equal demands", 0.08), samples[0], samples)
        self.samples = samples * ~self._some("no demand", 0.06)
        self.samples += self._some("far demands", 0.06) * 10.0 ** rng.choice([4, 7, 10])
        self.samples[-1] += self._some("far outlier", 0.05) * 10.0 ** rng.choice([4, 9, 13])
        self.weights = None
        if self._has("weights", 0.35):
            self.weights = np.append(1.0, rng.choice([0, 1e-6, 0.3, 1, 2.5], count - 1))
        self.own_radii = size > 1 and self._has("own radii", 0.45)
        self.p = rng.choice([1, 1, 2, 2, 1.05, 1.5, 3, 8] if self.own_radii or size == 1 else [1, 2])
        self.radii = np.full(size, rng.choice([10 ** rng.uniform(-2, 1.3), 0.5, 1.0]))
        if self.own_radii:
            self.radii *= rng.choice([0.3, 1, 2], size) * ~self._some("no radius for an item", 0.25)
        self.radii *= not self._has("no radius", 0.04)

    def _draw_limits(self):
        rng, size, top = self.rng, self.size, self.samples.max(axis=0)
        caps = (rng.uniform(0, 1.6, size) * (top + 1)).round(rng.choice([0, 2]))
        # Most shops whose leftovers are free need a cap to have an answer.
        is_capped = self._some("max order", 0.35) | ((self.salvage >= self.costs) & (rng.random() < 0.4))
        self.max_order = np.where(is_capped, caps, np.inf)
        self.max_demand = np.where(self._some("max demand", 0.25), top + rng.choice([0, 1.5], size), np.inf)
        self.usage = rng.choice([0.5, 1, 2, 0.1 * 3], size) if self._has("usage", 0.4) else self.costs.copy()
        self.usage[self._some("no usage", 0.15)] = 0.0
        self.budget = np.inf
        if not self.is_single and self._has("budget", 0.6):
            wanted = self.usage @ (self.samples.mean(axis=0) + 0.5)
            self.budget = round(wanted * rng.uniform(0, 1.5), rng.choice([0, 2]))
        far = 10.0 ** rng.choice([9, 12, 15, 18])
        if self._has("far max order", 0.2):
            self.max_order = np.minimum(self.max_order, far)
        if self._has("far max demand", 0.08):
            self.max_demand = np.minimum(self.max_demand, far + top)
        if not self.is_single and self.budget == np.inf and self._has("far budget", 0.25):
            self.budget = far

    def _change_units(self):
        rng, amounts, money = self.rng, np.ones(self.size), 1.0
        if self._has("units", 0.3):
            exponents = [3, 9, 13, 16, 19] if self.whole else [-9, -4, 4, 9, 15]
            amounts *= 10.0 ** rng.choice(exponents, self.size if self.own_radii and not self.whole else 1)
            money = 10.0 ** rng.choice([-8, 0, 8])
        for name in "costs", "prices", "salvage", "penalties":
            setattr(self, name, getattr(self, name) * money / amounts)
        for name in "samples", "radii", "max_order", "max_demand":
            setattr(self, name, getattr(self, name) * amounts)
        self.usage, self.budget = self.usage * (amounts[0] / amounts), self.budget * amounts[0]
        self.salvage = np.minimum(self.salvage, self.prices + self.penalties)
        self.steps = amounts  # a typical change of each order

    # ---- Orders

    def holds(self, orders):
        """Tell for each row whether it is feasible."""
        inside = ((orders >= 0) & (orders <= self.max_order * (1 + 1e-14))).all(axis=1)
        inside &= orders @ self.usage <= self.budget * (1 + 1e-12)
        return inside & (orders % 1 == 0).all(axis=1) if self.whole else inside

    def made_feasible(self, orders):
        orders = np.clip(orders, 0.0, self.max_order)
        used = (orders @ self.usage)[:, None]
        shrink = np.divide(self.budget, used, out=np.ones(used.shape), where=used > self.budget)
        orders = np.where(self.usage > 0, orders * shrink, orders)
        return np.floor(orders) if self.whole else orders

    def some_orders(self, count):
        """Return feasible orders near the demands, at 0, and at the caps where leftovers are free."""
        rng, shape = self.rng, (count, self.size)
        demands = rng.choice(self.samples, count) + self.radii * rng.choice([-2, -0.5, 0, 0.5, 2], shape)
        ends = np.where((self.overage <= 0) & (self.caps < np.inf), self.caps, 0.0)
        return self.made_feasible(np.where(rng.random(shape) < 0.25, ends, demands))

    def rivals(self, *centers):
        """Return all whole orders if they are few, or else orders all over and at many distances nearby."""
        if self.whole and np.prod(np.minimum(self.caps, ENUMERATED) + 2) <= ENUMERATED:
            orders = np.array(list(itertools.product(*(np.arange(cap + 1) for cap in self.caps))))
            return np.vstack([*centers, orders[self.holds(orders)]])
        rng, shape = self.rng, (60, self.size)
        lengths = self.steps * rng.choice([1e-3, 0.03, 0.3, 1, 1, 3, 1e3], (60, 1))
        moves = rng.choice([-1, 0, 1], shape) * (np.ceil(lengths) if self.whole else lengths)
        nearby = self.made_feasible(rng.choice(centers, 60) + moves)
        return np.vstack([*centers, nearby, self.some_orders(30)])

    # ---- Values. Arrays end in the axis of the items.

    def losses(self, orders, demands, benchmarks=None):
        """Return each item's loss, less that of the benchmark. Like terms are subtracted first."""
        sold, margins = np.minimum(orders, demands), self.prices - self.salvage
        if benchmarks is None:
            return self.overage * orders - margins * sold + self.penalties * (demands - sold)
        more_sold = sold - np.minimum(benchmarks, demands)
        return self.overage * (orders - benchmarks) - (self.overage + self.underage) * more_sold

    def cut_terms(self, orders, case):
        """Return the items' expected losses, or regrets, under one distribution, for each row of orders."""
        return case.weights @ self.losses(orders[:, None], case.atoms, case.benchmark)

    def is_in_ball(self, case):
        masses = np.bincount(case.origins, case.weights, len(self.samples))
        origins = self.samples[case.origins]
        moves = np.maximum(np.abs(case.atoms - origins) - 1e-15 * origins, 0.0)
        transports = case.weights @ (moves / np.where(self.radii > 0, self.radii, np.inf)) ** self.p
        return (
            np.allclose(masses, self.ball.weights, rtol=1e-9, atol=1e-13)
            and (case.weights >= 0).all()
            and ((case.atoms >= 0) & (case.atoms <= self.max_demand)).all()
            and not moves[:, self.radii == 0].any()
            and (transports.max() if self.own_radii else transports.sum()) <= 1 + 1e-8
        )

    def values(self, orders, benchmarks=None):
        """Return the criterion for each row of ``orders``; for the regret, against that row's benchmark.

        The supremum is ``min over lam of lam + E max over x of [gain(x) - lam (|x - sample| / radius)^p]``.
        Bisection on its slope finds lam, for each item's ball or for the shared one.
        """
        sign = -1 if self.criterion == "best_case" else 1
        weights, samples = self.ball.weights[self.ball.weights > 0], self.samples[self.ball.weights > 0]
        orders, benchmarks = orders[:, None], None if benchmarks is None else benchmarks[:, None]
        if self.criterion == "expected" or not self.radii.any():
            return (weights @ self.losses(orders, samples, benchmarks)).sum(axis=1)
        top = np.minimum(self.max_demand, 1e25 * self.steps)
        kinks = np.broadcast_arrays(samples, 0.0, top, orders, orders if benchmarks is None else benchmarks)
        low, high = (np.where(self.radii > 0, end, samples) for end in (0.0, top))
        radii = np.where(self.radii > 0, self.radii, 1.0)
        net = self.prices - self.salvage
        slopes = np.abs([net, self.penalties] if benchmarks is None else [self.overage + self.underage])
        slopes = slopes[:, None, None] * radii

        def pooled(terms):
            return terms if self.own_radii else terms.sum(axis=-1, keepdims=True)

        def dual(lam):
            points = kinks
            if self.p > 1:
                moves = radii * (slopes / (self.p * lam[:, None])) ** (1 / (self.p - 1))
                points = [*kinks, *(samples + moves), *(samples - moves)]
            points = np.clip(points, low, high)
            costs = (np.abs(points - samples) / radii) ** self.p
            gains = sign * self.losses(orders, points, benchmarks) - lam[:, None] * costs
            costs = np.take_along_axis(costs, gains.argmax(axis=0)[None], axis=0)[0]
            return lam + pooled(weights @ gains.max(axis=0)), pooled(weights @ costs)

        # The bracket's upper end stays within the ball, and is 1e-10 above the best lam at the end.
        unit = pooled(self.rates * self.radii)
        lam, width = np.tile(np.where(unit > 0, 2 * unit, 1e-100), (len(kinks[0]), 1)), 40.0
        with np.errstate(over="ignore"):
            for _ in range(39):
                width /= 2
                trial = lam * np.exp(-width)
                lam = np.where(dual(trial)[1] <= 1, trial, lam)
            return sign * dual(lam * (1 + 1e-10))[0].sum(axis=1)
