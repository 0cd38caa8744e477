"""Random instances with awkward units and bounds, and an oracle for them that imports nothing from wdrro.

An instance is drawn in plain units, where everything is of order one, and the oracle works there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

BILINEAR_CRITERIA = ["regret", "regret", "relaxation", "expected", "worst_case", "robust", "best_case"]
CRITERIA = [*BILINEAR_CRITERIA, "ex_post_regret", "robust_regret"]
ORDERS_AND_NORMS = [(2, 2), (2, 2), (1, 1), (1, 1), (1, 2), (1, np.inf), (2, 1), (1.5, 2)]


@dataclass
class Region:
    """A box, cut by ``rows x <= limits``."""

    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    limits: np.ndarray

    def holds(self, points, slack=0.0):
        slack = slack * (1 + np.abs(points))
        in_box = ((points >= self.lower - slack) & (points <= self.upper + slack)).all(axis=1)
        return in_box & (points @ self.rows.T <= self.limits + slack @ np.abs(self.rows).T).all(axis=1)

    def grid(self, center, width, count):
        """Return the points of a grid around ``center`` that are inside, and those pushed to a wall."""
        steps = np.linspace(-1, 1, count)
        axes = np.clip(
            center[:, None] + np.outer(np.broadcast_to(width, center.shape), steps),
            self.lower[:, None],
            self.upper[:, None],
        )
        points = np.stack(np.meshgrid(*map(np.unique, axes)), axis=-1).reshape(-1, len(center))
        for row, limit in zip(self.rows, self.limits, strict=True):
            points = points - np.outer(np.maximum(points @ row - limit + 1e-12, 0), row) / (row @ row)
        return points[self.holds(points)]

    def in_units(self, units):
        identity = np.eye(len(units))
        return np.vstack([-identity, identity, self.rows / units]), np.concatenate(
            [-self.lower * units, self.upper * units, self.limits]
        )


class Instance:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.n, self.d = n, d = [(1, 1), (1, 2), (2, 2), (2, 2)][random.integers(4)]
        is_bilinear = random.random() < 0.4
        self.criterion = str(random.choice(BILINEAR_CRITERIA if is_bilinear else CRITERIA))
        self.p, self.norm = ORDERS_AND_NORMS[random.integers(len(ORDERS_AND_NORMS))]
        self.traits = {trait for trait in ("units", "far decisions", "far support") if random.random() < 0.45}
        self.traits |= {trait for trait in ("idle piece", "outlier", "huge radius") if random.random() < 0.12}

        # The decision's slopes point all around, so that a far bound seldom binds.
        angles = random.uniform(0, 7) + 2 * np.pi / 3 * np.arange(3) + random.uniform(-0.3, 0.3, 3)
        directions = (
            np.column_stack([np.cos(angles), np.sin(angles)]) if d == 2 else np.array([[1.0], [-1.0]])
        )
        self.B = directions * random.uniform(1, 2, (d + 1, 1))
        self.A, self.c = random.normal(size=(d + 1, n)), random.normal(0, 0.5, d + 1)
        self.D = random.normal(0, random.choice([0.1, 0.6]), (d + 1, n)) * is_bilinear
        self.samples = random.uniform(-1, 1, (random.integers(1, 6), n))
        self.weights = random.dirichlet(np.full(len(self.samples), 3.0))
        self.radius = 10 ** random.uniform(-1.5, 0)
        self.decisions = self._region(random, np.zeros((1, d)), "far decisions" in self.traits)
        self.support = self._region(random, self.samples, "far support" in self.traits)
        self.decision = random.uniform(-0.3, 0.3, d)
        if random.random() < 0.6 and not (is_bilinear and self.criterion == "best_case"):
            self.decision = None

        if "outlier" in self.traits:
            self.samples = np.vstack([self.samples, np.eye(n)[0] * 10 ** random.uniform(4, 9)])
            self.weights = np.append(0.9 * self.weights, 0.1)
            self.support = Region(self.support.lower, np.full(n, 1e20), np.zeros((0, n)), np.zeros(0))
        if "huge radius" in self.traits and not self.traits & {"far support", "outlier"}:
            self.radius = 10 ** random.uniform(2, 12)
        if "idle piece" in self.traits and not self.traits & {"far support", "outlier"}:
            steep = 10 ** random.uniform(3, 9)
            self.A, self.c = np.vstack([self.A, self.A[0] + steep]), np.append(self.c, -10 * steep)
            self.B, self.D = np.vstack([self.B, self.B[0]]), np.vstack([self.D, self.D[0]])
        spread = 6.0 * ("units" in self.traits)
        self.outcome_units, self.decision_units = (
            10 ** random.uniform(-spread, spread, size) for size in (n, d)
        )
        self.loss_unit = 10 ** random.uniform(-spread, spread)
        self.radius_unit = random.choice(self.outcome_units)

    @staticmethod
    def _region(random, members, is_far):
        size = members.shape[1]
        sides = random.uniform(1.05, 2.5, (2, size))
        if is_far:
            sides = np.where(random.random((2, size)) < 0.75, 10 ** random.uniform(5, 20, (2, size)), sides)
        rows = random.normal(size=(int(size == 2 and random.random() < 0.3), size))
        return Region(
            -sides[0], sides[1], rows, (members @ rows.T).max(axis=0) + 0.5 * np.abs(rows).sum(axis=1)
        )

    def coefficients(self):
        """Return A, B, c and D in the instance's own units."""
        a, b, unit = self.outcome_units, self.decision_units, self.loss_unit
        return self.A / a * unit, self.B / b * unit, self.c * unit, self.D / a / b[: self.n] * unit

    def pieces(self, decisions, points):
        """Return every piece, with shape ``(decisions, pieces, points)``."""
        slopes = self.A + self.D * decisions[:, None, : self.n]
        return slopes @ points.T + (decisions @ self.B.T + self.c)[..., None]

    def loss(self, decisions, points):
        return self.pieces(np.atleast_2d(decisions), points).max(axis=1)

    def costs(self, moves):
        """Return the share of the budget that moving all mass by each of ``moves`` would take."""
        lengths = np.linalg.norm(moves * self.outcome_units / self.radius_unit, self.norm, axis=-1)
        return (lengths / self.radius) ** self.p

    def attained(self, decision, hints=()):
        """Return a value of the criterion at ``decision`` that a real distribution and benchmark attain."""
        if self.criterion == "expected":
            return float(self.loss(decision, self.samples)[0] @ self.weights)
        reach = np.minimum(3 * self.radius * self.radius_unit / self.outcome_units, 5.0)
        reach = np.full(self.n, 5.0) if self.criterion.startswith("robust") else reach
        corners = self.support.grid(np.zeros(self.n), 1e30, 3)
        atoms = np.vstack([self.samples, corners, *(self.support.grid(x, reach, 7) for x in self.samples)])
        benchmarks = np.vstack([self.decisions.grid(np.zeros(self.d), width, 9) for width in (2.5, 1e30)])
        benchmarks = np.vstack([benchmarks, self.decisions.grid(decision, 2 * reach.max(), 7), *hints])
        best, width = -np.inf, 0.5
        for _ in range(6):
            benchmarks = benchmarks[self.decisions.holds(benchmarks)]
            value, used, rivals = self._on_grid(decision, atoms, benchmarks)
            best, reach, width = max(best, value), reach / 3, width / 3
            atoms = np.vstack([self.samples, used, *(self.support.grid(x, reach, 5) for x in used)])
            benchmarks = np.vstack([rivals, *(self.decisions.grid(x, width, 5) for x in rivals)])
        return -best if self.criterion == "best_case" else best

    def _on_grid(self, decision, atoms, benchmarks):
        """Return the largest gain with these atoms and benchmarks, and those of them that give it."""
        gains = self.loss(decision, atoms) * (-1 if self.criterion == "best_case" else 1)
        rivals = self.loss(benchmarks, atoms)
        noise = 1e-14 * (np.abs(gains) + np.abs(atoms).sum(axis=1))
        if self.criterion in ("regret", "relaxation"):
            gains = gains - rivals - 1e-14 * np.abs(rivals)
        elif self.criterion.endswith("_regret"):
            gains = gains - rivals.min(axis=0)
        gains = gains - noise
        if self.criterion.startswith("robust"):
            values, chosen = gains.max(axis=1), gains.argmax(axis=1)[:, None]
        else:
            values, chosen = self._transport(gains, self.costs(atoms - self.samples[:, None]))
        row = values.argmax()
        used = np.unique(chosen[row])
        rivals = [row] if len(gains) > 1 else np.unique(rivals[:, used].argmin(axis=0))
        return values[row], atoms[used], benchmarks[rivals]

    def _transport(self, gains, costs):
        """Bisect on the price of transport, and blend the plans on its two sides to meet the budget."""
        rows, samples = np.arange(len(gains))[:, None], np.arange(len(costs))

        def plan(log_price):
            chosen = (gains[:, None] - np.exp(log_price)[:, None, None] * costs).argmax(axis=2)
            return chosen, gains[rows, chosen] @ self.weights, costs[samples, chosen] @ self.weights

        cheap, dear = np.full(len(gains), -25.0), np.full(len(gains), 100.0)
        for _ in range(18):
            middle = (cheap + dear) / 2
            is_over = plan(middle)[2] > 1
            cheap, dear = np.where(is_over, middle, cheap), np.where(is_over, dear, middle)
        (far, far_gain, far_cost), (near, gain, cost) = plan(cheap), plan(dear)
        share = np.clip((1 - cost) / np.maximum(far_cost - cost, 1e-300), 0, 1)
        return np.where(cost <= 1, gain + share * (far_gain - gain), -np.inf), np.hstack([far, near])

    def is_in_ball(self, atoms, masses, origins):
        moves = atoms - self.samples[origins]
        moves = np.maximum(np.abs(moves) - 2e-15 * np.abs(atoms), 0)
        fits = np.allclose(np.bincount(origins, masses, len(self.weights)), self.weights, rtol=1e-8, atol=0)
        fits = self.criterion.startswith("robust") or (fits and masses @ self.costs(moves) <= 1 + 1e-7)
        return fits and self.support.holds(atoms, 1e-8).all()

    def cut(self, decision, atoms, masses, benchmarks):
        """Return the expected loss of a decision above that of one benchmark, or of one for each atom."""
        losses = self.loss(decision, atoms)[0]
        if benchmarks is not None:
            rivals = self.loss(benchmarks, atoms)
            losses = losses - (rivals[0] if benchmarks.ndim == 1 else rivals.diagonal())
        return float(losses @ masses)

    def least_cut(self, cases, center):
        """Return a decision near ``center`` that makes the largest cut least, by one linear program."""
        sizes = [len(masses) for _, masses, _ in cases]
        atoms, masses = (np.concatenate([case[part] for case in cases]) for part in (0, 1))
        levels = self.pieces(center[None], atoms)[0]
        slopes = self.B[:, None] + np.pad(self.D[:, None] * atoms, [(0, 0), (0, 0), (0, self.d - self.n)])
        own = np.tile(np.eye(len(atoms)), (len(levels), 1))
        owners = np.repeat(np.eye(len(cases)), sizes, axis=1)
        region, weighted = self.decisions, (masses[:, None] * slopes).reshape(-1, self.d)
        program = linprog(
            np.append(np.zeros(self.d + len(atoms)), 1),
            np.block(
                [
                    [weighted, -own, np.zeros((len(own), 1))],
                    [np.zeros((len(cases), self.d)), owners, -np.ones((len(cases), 1))],
                    [region.rows, np.zeros((len(region.rows), len(atoms) + 1))],
                ]
            ),
            np.concatenate(
                [
                    (masses * (levels.max(axis=0) - levels)).ravel(),
                    [-self.cut(center, *case) for case in cases],
                    np.maximum(region.limits - region.rows @ center, 0),
                ]
            ),
            bounds=[
                *np.clip([region.lower - center, region.upper - center], -1e3, 1e3).T,
                *[(None, None)] * (len(atoms) + 1),
            ],
        )
        return center + program.x[: self.d] if program.status == 0 else center
