import pandas as pd
import pytest

from wdrro.experiments.store import Results
from wdrro.report.cho_yang import EXACT, MIXED_INTEGER, RELAXATION, SURROGATE, sections

CONFIG = {"n_samples": 300, "growth_radius": 30, "upper_limit": 100, "solver": "highs"}
# radius -> (regret, bound) of the exact policy, the relaxation and the surrogate
POLICIES = {
    0: [(0, 0), (0, 0), (0, 0)],
    30: [(16, 16), (17, 18), (16.5, 17)],
    60: [(27, 27), (27.5, 29), (28, 28.5)],
    100: [(32, 32), (32, 32), (32, 32)],
}
# sample size -> seconds of the exact solver, the relaxation and the mixed-integer method
SECONDS = {30: (0.01, 0.02, 1), 300: (0.01, 0.1, 100), 600: (0.01, 0.2, 900)}


def verdict(words, policies=None, seconds=None, cap=1000, one_dimensional=0.05):
    scores = [
        {"seed": 0, "radius": radius, "policy": policy, "regret": regret, "bound": bound}
        for radius, row in (POLICIES | (policies or {})).items()
        for policy, (regret, bound) in zip((EXACT, RELAXATION, SURROGATE), row, strict=True)
    ]
    times = [
        {"n_samples": size, "radius": 30, "method": method, "capped": taken > cap}
        | {"cpu_seconds": min(taken, cap), "seconds": 1e6}
        for size, row in (SECONDS | (seconds or {})).items()
        for method, taken in zip(
            (EXACT, RELAXATION, MIXED_INTEGER, SURROGATE), (*row, one_dimensional), strict=True
        )
    ]
    results = Results(
        {"policies": pd.DataFrame(scores), "times": pd.DataFrame(times)},
        CONFIG | {"time_cap": cap, "growth_time_cap": cap},
    )
    (claim,) = [
        claim for section in sections(results) for claim in section.claims if words in claim.statement
    ]
    return claim.verdict


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ("comparable", {"policies": {30: [(16, 16), (22, 23), (16.5, 17)]}}),
        ("tighter", {"policies": {30: [(16, 16), (17, 18), (16.5, 19)]}}),
        ("tighter", {"policies": {30: [(16, 16), (17, 19), (16.5, 17)]}}),  # 12% here, 6% of the largest
        ("large enough", {"policies": {100: [(32, 32), (32, 32), (32, 33)]}}),
        ("Neither", {"policies": {60: [(27, 27), (28, 29), (27.5, 28.5)]}}),
        ("0.1 seconds", {"seconds": {300: (0.01, 5, 100)}}),
        ("90 seconds", {"seconds": {300: (0.01, 0.1, 40)}}),
        ("impractical", {"seconds": {300: (0.01, 0.1, 10), 600: (0.01, 0.2, 20)}}),
        ("scales to", {"seconds": {600: (0.01, 0.9, 900)}}),
    ],
)
def test_each_verdict_follows_the_data(words, change):
    assert verdict(words) == "reproduced"
    assert verdict(words, **change) == "not reproduced"


@pytest.mark.parametrize(
    ("words", "cap", "expected"),
    [
        ("90 seconds", 15, "undecided"),
        ("90 seconds", 95, "reproduced"),
        ("impractical", 0.5, "undecided"),
        ("impractical", 10, "undecided"),
        ("impractical", 500, "reproduced"),
    ],
)
def test_a_cap_decides_only_what_it_can(words, cap, expected):
    assert verdict(words, cap=cap) == expected


def test_a_quick_way_to_the_surrogate_supersedes_its_cost():
    assert verdict("time decides") == "superseded"
    assert verdict("time decides", one_dimensional=5) == "reproduced"
