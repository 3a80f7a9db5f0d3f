"""How often each check fires on simulated data that break its assumption, and on data that meet every assumption.

python validation/alarms.py [replicates] [part of a scenario's name]
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import zoo
from zoo.printing import as_text

type Case = tuple[str, Any, dict[str, Any]]  # the model, the data and the settings

ML = {"method": "ml", "starts": 1}
ROBUST: dict[str, Any] = {"start": 300, "recruits": 60, "phi": 0.8, "p": 0.4, "emigrate": 0.2}
MOVES = [[0.7, 0.3], [0.2, 0.8]]
STORM = np.where(np.isin(np.arange(43), [4, 5, 12, 13]), 0.6, 0.08)


def case(model: str, fit: dict[str, Any] = ML, **truth: Any) -> Callable[[int], Case]:
    return lambda seed: (model, zoo.simulate(model, seed=seed, **truth), fit)


def birds(seed: int, transients: float = 0.0, p_after_capture: float = 0.5, memory: float = 0.0) -> zoo.Histories:
    """100 new animals a year. With ``memory``, there are two sites, and that share of the animals never moves."""
    rng, marked = np.random.default_rng(seed), np.repeat(np.arange(6), 100)
    n = len(marked)
    caught, site = np.zeros((n, 7), bool), np.zeros((n, 7), int)
    alive, stays, here = rng.random(n) >= transients, rng.random(n) < memory, rng.integers(2, size=n)
    for t in range(7):
        alive &= (t <= marked) | (rng.random(n) < 0.8)
        here = np.where(stays | (rng.random(n) < 0.3), here, 1 - here)
        seen = rng.random(n) < np.where(caught[:, t - 1], p_after_capture, 0.5)
        caught[:, t], site[:, t] = (t == marked) | ((t > marked) & alive & seen), here
    states: Any = {"state": site * caught, "states": ("A", "B")} if memory else {}
    return zoo.Histories(caught=caught, simulated=True, **states)


def by_mass(seed: int) -> Case:
    mass = np.random.default_rng(seed).normal(size=(600, 1))
    truth = {"phi": np.tile(1 / (1 + np.exp(-0.5 - mass)), 6), "covariates": pd.DataFrame({"mass": mass[:, 0]})}
    return "cjs", zoo.simulate("cjs", p=0.5, releases=100, seed=seed + 1000, **truth), {**ML, "phi": "~ mass"}


def in_threes(seed: int) -> Case:
    return "cjs", replace(birds(seed), counts=np.full(600, 3)), ML


def in_shoals(seed: int) -> Case:
    data = zoo.simulate("batch", N=400, phi=0.8, p=0.5, seed=seed)
    return "batch", zoo.Batches(releases=4 * data.releases, recaptures=4 * data.recaptures, simulated=True), ML


def surveys(sizes: Any, seen: int, **fit: Any) -> Callable[[int], Case]:
    return case("petersen", {**ML, "released": 100, **fit}, N=sizes, released=100, days=range(1, 7), seen=seen)


SOUND: dict[str, Callable[[int], Case]] = {
    "cjs": lambda seed: ("cjs", birds(seed), ML),
    "cjs, 15 releases a year": case("cjs", phi=0.6, p=0.5, releases=15),
    "cjs, survival by mass": by_mass,
    "popan": case("popan", N=600, phi=0.8, p=0.5),
    "jstl": case("jstl", N=500, phi=0.8, p=0.5, retention=0.95, occasions=7),
    "batch, with the unmarked": case("batch", {**ML, "unmarked": True}, N=1000, phi=0.8, p=0.5),
    "movement": case("movement", exit=0.1, entry=0.15, loss=0.0125),
    "petersen": surveys(1000, 300, share="~ 1"),
    "closed": case("closed", N=300, p=0.3),
    "multistate": case("multistate", start=[200, 200], recruits=[40, 40], phi=0.8, p=0.5, psi=MOVES, occasions=6),
    "robust, 6 sessions": case("robust", **ROBUST, stay_away=0.5, sessions=6),
    "robust, 8 sessions": case("robust", **ROBUST, stay_away=0.5, sessions=8),
    "robust, 4 sessions, random": case("robust", {**ML, "emigration": "random"}, **ROBUST, sessions=4),
    "robust, 4 sessions": case("robust", **ROBUST, stay_away=0.5, sessions=4),
    "residency": case("residency", a=0.6, M=12000),
    "cjs by NUTS": lambda seed: ("cjs", birds(seed), {"priors": {"phi": "Beta(2, 2)"}}),
    "movement by NUTS": case("movement", {}, exit=0.1, entry=0.15, loss=0.0125),
}

# By the fault: the check that should fire, and the case.
BROKEN: dict[str, tuple[str, Callable[[int], Case]]] = {
    "35% transients": ("3.SR", lambda seed: ("cjs", birds(seed, transients=0.35), ML)),
    "35% transients, again": ("past", lambda seed: ("cjs", birds(seed, transients=0.35), ML)),
    "p 0.75 after a capture, else 0.5": ("2.CT", lambda seed: ("cjs", birds(seed, p_after_capture=0.75), ML)),
    "animals go in threes": ("Overdispersion", in_threes),
    "one year's survival 0.4, else 0.8": ("m-array", case("cjs", phi=[0.8] * 3 + [0.4, 0.8, 0.8], p=0.6, releases=100)),
    "p 0.4 and 0.6 by turns": ("by occasion", case("cjs", phi=0.8, p=[0.4, 0.6] * 3, releases=100)),
    "half never change site": ("moves", lambda seed: ("multistate", birds(seed, memory=0.5), ML)),
    "closed, p 0.15 or 0.6": ("past", case("closed", N=300, p=np.repeat([0.15, 0.6], 150)[:, None] * np.ones(5))),
    "entries in one pulse, fitted as even": (
        "first captures",
        case("popan", {**ML, "entry": "~ 1"}, N=600, phi=0.8, p=0.5, entry=[0.2, 0.1, 0.1, 0.3, 0.1, 0.1, 0.1]),
    ),
    "fish go in fours": ("batches'", in_shoals),
    "storms drive exits": ("exits", case("movement", exit=STORM, entry=0.15, loss=0.0125)),
    "storms drive entries": ("entries", case("movement", exit=0.15, entry=STORM, loss=0.0125)),
    "type II, fitted as none": (
        "Goodness",
        case("residency", {**ML, "response": "none", "process_sd": 0.2}, a=0.6, M=12000),
    ),
    "N doubles, fitted as one": ("tagged seen", surveys([1000] * 3 + [2000] * 3, 600, share="~ 1")),
    "3 recaptures a survey": ("Recaptures", surveys(1000, 30)),
    "phi and p by time": ("Identifiability", lambda seed: ("cjs", birds(seed), {**ML, "phi": "~ time", "p": "~ time"})),
    "30 draws a chain": ("Convergence", lambda seed: ("cjs", birds(seed), {"draws": 30, "tune": 100})),
    "no animal leaves, so none enters": ("overlap", case("movement", {}, exit=0, entry=0.15, loss=0.0125)),
    "a prior of 0.5 for 0.8": ("sensitivity", lambda seed: ("cjs", birds(seed), {"priors": {"phi": "Beta(99, 99)"}})),
    "a rate for each day": ("WAIC", case("movement", {"exit": "~ time"}, exit=0.2, entry=0.3, days=12)),
}


def checked(make: Callable[[int], Case], seed: int) -> zoo.Checks:
    model, data, settings = make(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zoo.FitWarning)
        return zoo.fit(model, data, seed=seed, progress=False, **settings).check()


def main(replicates: int = 100, only: str = "") -> None:
    for name, (key, make) in ({name: ("", make) for name, make in SOUND.items()} | BROKEN).items():
        if only not in name:
            continue
        n = replicates if make(0)[2].get("method") == "ml" else max(1, replicates // 4)
        runs = [checked(make, seed) for seed in range(n)]
        statuses = pd.Series([run[key].status if key else run.status for run in runs])
        c_hat = np.mean([run.c_hat or np.nan for run in runs])
        print(f"{name} [{key or 'any check'}]: of {n}, {(statuses == 'warn').sum()} warn, ", end="")
        print(f"{(statuses == 'fail').sum()} fail; mean c-hat {c_hat:.2f}", flush=True)
        fired = pd.Series([c.name for run in runs for c in run if c.status in ("warn", "fail")], name="check")
        if not key and len(fired):
            print(as_text(fired.value_counts().reset_index()), end="\n\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3])  # type: ignore[arg-type]
