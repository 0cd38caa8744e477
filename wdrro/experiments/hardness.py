"""Theorem 5 at work: the exact regret decides small 1-in-3 SAT+ instances, checked by brute force."""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from wdrro.api import evaluate
from wdrro.experiments.bounds import bound_columns, bounds_of
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, value
from wdrro.model.errors import InputError
from wdrro.theory.hardness import sat_reduction, satisfying_assignment

_MAX_DRAWS = 10_000
_DECISIONS = {True: "satisfiable", False: "unsatisfiable", None: "undecided"}


@dataclass(frozen=True)
class Config:
    n_variables: int = setting("Variables that the clauses are drawn from.", minimum=4, maximum=10)
    clause_counts: list[int] = setting(
        "Numbers of clauses. Fewer than four can always be satisfied.", minimum=4
    )
    seeds: list[int] = setting("Each seed draws one instance of each kind and size.", minimum=0)
    tol: float = setting("Relative gap to which each regret is closed.", above=0)

    def __post_init__(self) -> None:
        if max(self.clause_counts) > comb(self.n_variables, 3):
            raise InputError(
                f"clause_counts: {self.n_variables} variables make only {comb(self.n_variables, 3)} clauses"
            )


def decide_by_regret(config: Config, n_clauses: int, satisfiable: bool, seed: int) -> Tables:
    clauses = _draw_clauses(config.n_variables, n_clauses, satisfiable, seed)
    reduction = sat_reduction(clauses)
    result = evaluate(reduction.problem, reduction.ball, reduction.decision, method="exact", tol=config.tol)
    row = {
        "n_clauses": n_clauses,
        "satisfiable": satisfiable,
        "seed": seed,
        "clauses": " ".join("-".join(map(str, clause)) for clause in clauses),
        "regret": result.value,
        **bounds_of(result),
        "unsatisfiable_regret": reduction.unsatisfiable_regret,
        "decision": _DECISIONS[reduction.decide(result.lower_bound, result.upper_bound)],
    }
    return {"instances": [row]}


def _draw_clauses(n_variables: int, n_clauses: int, satisfiable: bool, seed: int) -> list[tuple[int, ...]]:
    """Draw distinct clauses until brute force finds them to be of the wanted kind."""
    random, triples = np.random.RandomState(seed), list(combinations(range(n_variables), 3))
    for _ in range(_MAX_DRAWS):
        clauses = sorted(triples[index] for index in random.choice(len(triples), n_clauses, replace=False))
        if (satisfying_assignment(clauses) is not None) == satisfiable:
            return clauses
    raise InputError(
        f"no {_DECISIONS[satisfiable]} instance of {n_clauses} clauses on {n_variables} variables "
        f"came up in {_MAX_DRAWS:,} draws; change clause_counts or n_variables"
    )


def _cells(config: Config) -> list[Cell]:
    return [
        Cell(decide_by_regret, {"n_clauses": count, "satisfiable": satisfiable, "seed": seed}, cost=0.5)
        for count in config.clause_counts
        for satisfiable in (True, False)
        for seed in config.seeds
    ]


_COLUMNS = {
    "n_clauses": key("Number of clauses, N."),
    "satisfiable": key("What brute force over the assignments says."),
    "seed": key("Seed of the draw."),
    "clauses": value("The clauses, each as three variables."),
    "regret": value("Exact regret of the decision (1/3, ..., 1/3).", rtol=1e-3, atol=1e-6),
    **bound_columns("the regret"),
    "unsatisfiable_regret": value("The theorem's bound for unsatisfiable clauses, 2/3 - 1/(5N)."),
    "decision": value("What the bounds say: `satisfiable`, `unsatisfiable` or `undecided`."),
}

EXPERIMENT = Experiment(
    description="Theorem 5: the exact regret is 2/3 for satisfiable 1-in-3 SAT+ clauses, else less.",
    config=Config,
    smoke={"n_variables": 5, "clause_counts": [4], "seeds": [0]},
    cells=_cells,
    compiled=True,
    tables={"instances": Table("One row per instance.", _COLUMNS)},
)
