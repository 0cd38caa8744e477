from itertools import combinations

import pytest

import wdrro
from wdrro.theory import sat_reduction, satisfying_assignment

SATISFIABLE = [[(0, 1, 2)], [(0, 1, 2), (2, 3, 4), (0, 3, 5)]]
UNSATISFIABLE = [list(combinations(range(4), 3)), [(0, 1, 2), (0, 1, 3), (2, 3, 4), (0, 1, 4)]]


def regret(clauses, **options):
    reduction = sat_reduction(clauses)
    result = wdrro.evaluate(reduction.problem, reduction.ball, reduction.decision, **options)
    wdrro.verify(reduction.problem, reduction.ball, result)
    return reduction, result


@pytest.mark.parametrize("clauses", SATISFIABLE)
def test_satisfiable_clauses_sit_on_the_threshold(clauses):
    assignment = satisfying_assignment(clauses)
    assert all(sum(assignment[variable] for variable in clause) == 1 for clause in clauses)
    reduction, result = regret(clauses, method="exact")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((2 / 3, 2 / 3), rel=1e-4)
    assert reduction.decide(result.lower_bound, result.upper_bound) is True


@pytest.mark.parametrize("clauses", UNSATISFIABLE)
def test_unsatisfiable_clauses_stay_below_it(clauses):
    assert satisfying_assignment(clauses) is None
    reduction, result = regret(clauses, method="exact")
    assert result.upper_bound <= reduction.unsatisfiable_regret == pytest.approx(2 / 3 - 1 / 20)
    assert reduction.decide(result.lower_bound, result.upper_bound) is False


def test_wide_bounds_and_rounding_decide_nothing():
    reduction = sat_reduction(SATISFIABLE[1])
    assert reduction.decide(0.0, 1.0) is None
    assert reduction.decide(0.0, 2 / 3 - 1e-9) is None


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        ([], "rows of three"),
        ([(0, 1)], "rows of three"),
        ([(0, 1, 1)], "repeats"),
        ([(0, 1, -2)], "number"),
        ([(0, 1, 2.5)], "number"),
    ],
)
def test_bad_clauses(clauses, message):
    with pytest.raises(wdrro.InputError, match=message):
        sat_reduction(clauses)


def test_brute_force_refuses_many_variables():
    with pytest.raises(wdrro.InputError, match="at most 20 variables"):
        satisfying_assignment([(0, 1, 40)])
