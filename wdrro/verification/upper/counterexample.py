"""Turn a program's dual solution into a real distribution, to show that a claim is false."""

from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.verification.upper.parts import Part

# Moves are shortened by this share, which draws most of a solver's atoms back inside the support. They may
# still miss it by the second share of the mean move, as those along a side of the support do.
_SHORTENING, _SLACK = 1e-6, 1e-8


class Plan(NamedTuple):
    """A transport plan with one atom for each subproblem, which need not be quite feasible."""

    masses: Array  # (S,), positive
    moves: list[Array]  # for each of the part's moves, (S, axes)


def attained_value(parts: list[Part], ball: WassersteinBall, step: Array, plans: list[Plan]) -> float:
    """Repair the plans, and return the expected loss under them less that of ``decision + step``, if any."""
    # 1. Give each sample its own mass, and leave an atom at its start if it would leave its region.
    repaired, costs = [], np.zeros(len(parts))
    for j, (part, plan) in enumerate(zip(parts, plans, strict=True)):
        shares = plan.masses.reshape(part.pieces.shape)
        masses, moved = (part.weights[:, None] * shares / shares.sum(axis=1, keepdims=True)).ravel(), {}
        for (name, moves), x in zip(part.moves.items(), plan.moves, strict=True):
            x = np.clip(x, *moves.box) * (1 - _SHORTENING)
            moved[name] = x * moves.region.contains(moves.starts + x, _SLACK * masses @ np.abs(x))[:, None]
            costs[j] += masses @ (row_norms(moved[name], ball.norm) / moves.radius) ** ball.p
        repaired.append((masses, moved))

    total = 0.0
    for part, (masses, moved), cost in zip(parts, repaired, costs, strict=True):
        # 2. Shorten all moves alike until the transport is within the radius.
        excess = max(cost if ball.per_column else costs.sum(), 1.0) ** (1 / ball.p)
        moved = {name: x / excess for name, x in moved.items()}

        # 3. At an atom, a difference of two losses is the largest over k of the least over m.
        tuned = part.decision
        if part.criterion == "nested_regret":
            tuned = part.problem.retuned(tuned, part.starts + moved.get("outcome", 0.0), masses)
        levels, all_slopes = part.differences(step[None], tuned[-1] - part.decision[-1])
        pieces = part.problem.n_pieces
        values = levels.reshape(-1, pieces, part.rivals).repeat(pieces, axis=0)
        for slopes, x in zip(all_slopes, moved.values(), strict=True):
            values += np.einsum("kmj,sj->skm", slopes[0, :pieces], x)
        total += part.offset + masses @ values.min(axis=2).max(axis=1)
    return float(total)
