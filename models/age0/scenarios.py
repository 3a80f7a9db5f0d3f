"""The fixed truths at which ``zoo validate`` tries the four entries. Most are far from the chub's."""

import numpy as np

from zoo.extend import Scenario

from .simulators.years import recruitment_as_measured


def _scores(years: int) -> list[float]:
    """A covariate with an SD of about 1, and another value in every year."""
    return np.random.default_rng(0).permutation(np.linspace(-1.65, 1.65, years)).round(2).tolist()


_CONSTANT_P = {"p": "~ 1"}
_FALL = {"response": -0.5, "phi": 0.8, "years": 3, "reaches": 5}
CATCH = [
    Scenario("few fish, high capture", {"N": 60, "p": 0.02, **_FALL}, _CONSTANT_P),
    Scenario("many fish, low capture", {"N": 200_000, "p": 0.0002, **_FALL}, _CONSTANT_P),
    Scenario(
        "summer, reaches not sampled",
        {"N": 4000, "p": 0.006, "design": "summer", "undersized": 0.2, "years": 3, "reaches": 6, "unsampled": 3},
        _CONSTANT_P,
    ),
    Scenario(
        "years with no marks",
        {"N": 3000, "p": 0.005, "p_sd": 0.3, **_FALL, "years": 6, "reaches": 3, "unmarked_years": 2},
        {"p": "~ (1 | time:trip)"},
        methods=("nuts",),
        slow=("nuts",),
    ),
]

_SIMPLE = {"tau": 0.35, "phi_summer": "~ 1", "p_mainstem": "~ size", "p_nursery": "~ size", "arrivals": "~ month"}
_THREE_YEARS = {"years": 3, "leave_summer": [0.15, 0.3, 0.1]}
OUTMIGRATION = [
    Scenario("few fish", {"abundance": [600, 1200, 400], "initial": 200, **_THREE_YEARS}, _SIMPLE, slow=("ml", "nuts")),
    Scenario(
        "many fish, low capture",
        {"abundance": [3e5, 6e5, 2e5], "initial": 10**5, "p_mainstem": 0.02, "p_nursery": 0.02, **_THREE_YEARS},
        _SIMPLE,
        methods=("ml",),
        slow=("ml",),
    ),
    Scenario(
        "noisy estimates, a year with no July",
        {"abundance": [8000, 15000, 5000], "phi_summer": 0.7, "cv": 0.3, "fall_only": 1, **_THREE_YEARS},
        _SIMPLE,
        methods=("ml",),
        slow=("ml",),
    ),
]

_MONSOON = {"effects": {"monsoon": -0.8}, "covariates": {"monsoon": _scores(16)}}
RESIDENCY = [
    Scenario("a small nursery", {"a": 0.7, "M": 150, "july": 200, "years": 14, "fall_only": 2}),
    Scenario("millions of fish, few years", {"a": 0.6, "M": 3e6, "july": 4e6, "years": 8}),
    Scenario("noisy July estimates", {"a": 0.7, "M": 12000, "july": 12000, "july_sd": 0.5, "cv": 0.3}),
    Scenario(
        "counts alone, and a covariate",
        {"a": 0.6, "M": 9000, "july": 8000, "years": 16, "cv": 0.08, "residency_error": None, **_MONSOON},
        {"a": "~ monsoon"},
    ),
]

_DRIVERS = {
    "flood": [0, 1, 1, 0, 1, 0, 1, 1],
    "flow": [2100, 900, 3300, 1500, 1200, 2800, 2400, 600],
    "food": [0.3, -1.2, 0.8, 1.5, -0.4, -0.9, 0.1, 0.6],
}
RECRUITMENT = [
    Scenario(
        "eight years, three drivers",
        {"recruits": 5000, "years": 8, "covariates": _DRIVERS, "effects": {"flood": 1, "flow": -3e-4, "food": 0.3}},
        {"recruits": "~ flood + flow + food"},
    ),
    Scenario("few fish, noisy estimates", {"recruits": 80, "cv": 0.5, "process_sd": 0.8}),
    Scenario("millions of fish, shared errors", {"recruits": 2e7, "years": 10, "correlation": 0.5}),
    Scenario(
        "a covariate with errors",
        {"recruits": 9000, "food": _scores(24), "food_se": 0.4, "effect": 0.6},
        {"recruits": "~ food"},
        simulate=recruitment_as_measured,
    ),
]
