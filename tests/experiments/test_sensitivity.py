import numpy as np
import pytest

from wdrro import InputError
from wdrro.experiments.sensitivity import Config
from wdrro.experiments.sensitivity.search import Search
from wdrro.experiments.store import Results
from wdrro.report.sensitivity import sections


def verdicts(results):
    return [claim.verdict for claim in sections(results)[0].claims]


def test_the_search_recovers_the_closed_forms_of_mean_estimation():
    def squared_error(decision, points):
        errors = decision - points
        return np.mean(errors**2), 2 * errors.mean(axis=0), -2 * errors

    samples = np.array([[0.0], [1.0], [5.0]])
    decision, regret = Search(squared_error, samples, 0.5, 0.5).minimize(np.zeros(1))
    assert (decision[0], regret) == pytest.approx((2, 0.25), abs=1e-6)
    assert Search(squared_error, samples, 0.5, 0.5).evaluate(np.array([3.0])) == pytest.approx(1.5**2)
    worst_loss = Search(squared_error, samples, 0.5, 0.5, regret=False).minimize(np.zeros(1))[1]
    assert worst_loss == pytest.approx((samples.std() + 0.5) ** 2)


def test_the_theory_agrees_with_the_other_routes(smoke_results):
    assert set(verdicts(smoke_results("sensitivity"))) == {"reproduced"}


def test_every_verdict_turns_when_the_measurements_do(smoke_results):
    results = smoke_results("sensitivity")
    regrets, distances = results["regrets"], results["distances"]
    regrets["measured"] *= 1.05
    distances["measured"] += 0.02
    assert set(verdicts(Results({"regrets": regrets, "distances": distances}))) == {"not reproduced"}


def test_one_radius_gives_no_slope():
    with pytest.raises(InputError, match="at least two"):
        Config(n_samples=5, seed=0, radii=[0.1], quadratic_radii=[1.0])
