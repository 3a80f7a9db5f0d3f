"""For calibration: each entry's data simulated from its priors, and the same priors for the fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

import zoo


@dataclass(frozen=True)
class Case:
    model: str
    design: str
    simulate: Callable[..., Any]
    quantities: Sequence[str]
    settings: Mapping[str, Any] = field(default_factory=dict)


def _data(rng: Generator, model: str, **truth: Any) -> Any:
    return zoo.simulate(model, **truth, seed=rng.integers(2**31))


def _size(rng: Generator, least: int, most: int) -> int:
    """The 1/N prior, over a range that is wide beside any posterior."""
    return round(np.exp(rng.uniform(np.log(least), np.log(most))))


def _open(rng: Generator) -> dict[str, Any]:
    rates = {"phi": rng.beta(6, 3), "p": rng.beta(5, 5), "entry": rng.dirichlet([3] * 5)}
    return {"N": _size(rng, 150, 1500), **rates, "occasions": 5}


OPEN = {"phi": "Beta(6, 3)", "p": "Beta(5, 5)", "entry": "Dirichlet(3)"}


def cjs(rng: Generator) -> Any:
    return _data(rng, "cjs", phi=rng.random(4), p=rng.random(), releases=40, occasions=5)


def popan(rng: Generator) -> Any:
    return _data(rng, "popan", **_open(rng))


def jstl(rng: Generator) -> Any:
    return _data(rng, "jstl", **_open(rng), retention=rng.beta(6, 2), double=0.7)


def recycled(rng: Generator) -> Any:
    return _data(rng, "jstl", **_open(rng), retention=rng.beta(6, 2), double=0.7, recycled=True)


def batch(rng: Generator) -> Any:
    return _data(rng, "batch", **_open(rng))


def movement(rng: Generator) -> Any:
    return _data(rng, "movement", exit=rng.beta(2, 12), entry=rng.beta(2, 10), loss=rng.beta(2, 100))


def petersen(rng: Generator) -> Any:
    return _data(rng, "petersen", N=round(200 / rng.beta(3, 20)), released=200, days=[10], seen=150)


def residency(rng: Generator) -> Any:
    return _data(rng, "residency", a=rng.beta(4, 4), M=rng.uniform(3000, 30000), process_sd=abs(rng.normal(0, 0.4)))


def closed(rng: Generator) -> Any:
    rates = {"p": rng.beta(6, 14), "p_antenna": rng.random()}
    return _data(rng, "closed", N=_size(rng, 150, 1500), **rates, marked=0.3, occasions=3)


def multistate(rng: Generator) -> Any:
    rates = {"phi": rng.beta(6, 3, 2), "growth": rng.beta(3, 6, 1), "p": rng.beta(5, 5, 2), "p_antenna": rng.random(2)}
    return _data(rng, "multistate", start=[150, 100], recruits=80, **rates, occasions=4, states=["S", "L"])


def robust(rng: Generator) -> Any:
    rates = {"phi": rng.beta(6, 3), "p": rng.beta(5, 7), "emigrate": rng.beta(2, 6), "stay_away": rng.random()}
    return _data(rng, "robust", start=150, recruits=40, **rates, sessions=4, passes=3)


def catch(rng: Generator) -> Any:
    rates = {
        "p": rng.beta(8, 800),
        "response": rng.normal(0, 0.5),
        "phi": rng.beta(8, 2),
        "reach_cv": rng.gamma(4, 0.1),
    }
    design = {"years": 3, "unmarked_years": 1, "reaches": 3, "unsampled": 1, "share": [0.5, 0.3, 0.2]}
    return _data(rng, "catch", N=rng.lognormal(7, 0.5, 3), **rates, **design)


def recruitment(rng: Generator) -> Any:
    return _data(rng, "recruitment", recruits=rng.lognormal(9, 1), process_sd=abs(rng.normal(0, 0.5)), years=12)


NETS = {"N": "LogNormal(7, 0.5)", "p": "Beta(8, 800)", "response": "Normal(0, 0.5)", "phi": "Beta(8, 2)"}
BY_SIZE = {"sizes": ["S", "L"], "phi": "~ state", "p": "~ state", "p_antenna": "~ state"}
TAGS = {**OPEN, "retention": "Beta(6, 2)"}
REPLICATES = dict.fromkeys(("cjs", "petersen", "recruitment", "closed"), 50)  # 30 for the entries not named
REPLICATES |= {"residency": 25, "catch": 15}
CASES = {
    "cjs": Case("cjs", "160 animals, 5 occasions, phi by time", cjs, ["phi", "p"], {"phi": "~ time"}),
    "popan": Case("popan", "N 150 to 1500, 5 occasions", popan, ["phi", "p", "N", "abundance"], {"priors": OPEN}),
    "jstl": Case("jstl", "the same, 70% double-tagged", jstl, ["phi", "p", "retention", "N"], {"priors": TAGS}),
    "jstl-recycled": Case(
        "jstl",
        "the same, with recycling",
        recycled,
        ["phi", "p", "retention", "N", "abundance"],
        {"priors": TAGS, "recycled": True},
    ),
    "batch": Case(
        "batch",
        "N 150 to 1500, with the unmarked catch",
        batch,
        ["phi", "p", "N", "abundance"],
        {"priors": OPEN, "unmarked": True},
    ),
    "closed": Case(
        "closed", "N 150 to 1500, 3 days, antennas", closed, ["p", "p_antenna", "N"], {"priors": {"p": "Beta(6, 14)"}}
    ),
    "multistate": Case(
        "multistate",
        "490 fish, 2 sizes, 4 years, antennas",
        multistate,
        ["phi", "growth", "p", "p_antenna", "abundance"],
        {**BY_SIZE, "priors": {"phi": "Beta(6, 3)", "growth": "Beta(3, 6)", "p": "Beta(5, 5)"}},
    ),
    "robust": Case(
        "robust",
        "270 animals, 4 sessions of 3 passes",
        robust,
        ["phi", "p", "emigrate", "stay_away", "abundance"],
        {"priors": {"phi": "Beta(6, 3)", "p": "Beta(5, 7)", "emigrate": "Beta(2, 6)"}},
    ),
    "movement": Case(
        "movement",
        "30 fish, 43 days",
        movement,
        ["exit", "entry", "loss"],
        {"priors": {"exit": "Beta(2, 12)", "entry": "Beta(2, 10)", "loss": "Beta(2, 100)"}},
    ),
    "petersen": Case(
        "petersen", "200 tags, 150 seen", petersen, ["N"], {"released": 200, "priors": {"share": "Beta(3, 20)"}}
    ),
    "residency": Case(
        "residency",
        "21 years",
        residency,
        ["a", "M", "process_sd"],
        {"priors": {"a": "Beta(4, 4)", "M": "Uniform(3000, 30000)", "process_sd": "HalfNormal(0.4)"}},
    ),
    "catch": Case(
        "catch",
        "3 years, 3 reaches, with gaps",
        catch,
        ["N", "p", "response", "phi", "reach_cv", "abundance"],
        {"p": "~ 1", "share": [0.5, 0.3, 0.2], "priors": {**NETS, "reach_cv": "Gamma(4, 10)"}},
    ),
    "recruitment": Case(
        "recruitment",
        "12 years",
        recruitment,
        ["recruits", "process_sd", "abundance"],
        {"priors": {"recruits": "LogNormal(9, 1)", "process_sd": "HalfNormal(0.5)"}},
    ),
}
