"""Dzul's long-lived scenario, and the cases where little pools, beside Stan, TMB and pytensor.scan."""

import compileall
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from measuring import SAMPLER, Figure, Posterior, gradient, in_r, micro, sampled, seconds

import zoo
import zoo.models
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.paths import matrix
from zoo.modelling.registry import lookup
from zoo.models.antennas.multistate import LONG_LIVED

FORMULAS = {"phi": "~ state", "p": "~ time:state", "p_antenna": "~ time:state"}
SETTINGS: dict[str, Any] = {"sizes": ["S", "M", "L"], **FORMULAS}
NAMES = ["phi", "growth", "p", "p_antenna"]


def long_lived() -> zoo.Histories:
    return zoo.simulate("multistate", **LONG_LIVED, seed=1)


def pooled(data: zoo.Histories) -> dict[str, Any]:
    """As the peers take them, without the fish first caught on the last occasion, which say nothing."""
    event, count = np.unique(data.caught * (data.state + 1) + 4 * data.heard, axis=0, return_counts=True)
    first = (event > 0).argmax(axis=1) + 1
    kept = first < data.n_occasions
    return {"event": event[kept], "first": first[kept], "count": count[kept] * 1.0}


def stan(folder: Path) -> Iterator[Figure]:
    data = long_lived()
    given = pooled(data)
    times = in_r(folder, "stan.R", "multistate.stan", {**given, "H": len(given["event"]), "T": 8}).iloc[0]
    cells = [f"{name}[{t},{s}]" for name in NAMES[2:] for t in range(1, 8) for s in (1, 2, 3)]
    columns = ["phi[1]", "phi[2]", "phi[3]", "growth[1]", "growth[2]", *cells]
    theirs = Posterior(pd.read_csv(folder / "draws.csv")[columns].to_numpy(), times["sampling"])
    yield sampled("multistate", data, NAMES, **SETTINGS).against(theirs, "Long-lived, smallest ESS", "Stan", 200)

    data.to_csv(folder / "fish.csv", overwrite=True)
    command = [sys.executable, "-m", "zoo", "fit", "multistate", "fish.csv", "--antenna", "--set=sizes=S,M,L"]
    command += ["--chains=2", "--seed=1", *(f"--set={name}={formula}" for name, formula in FORMULAS.items())]
    empty = {"NUMBA_CACHE_DIR": str(folder / "numba"), "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}"}
    runs = []
    for package in (zoo, zoo.models):  # as pip does on installing; a checkout may have no bytecode
        compileall.compile_dir(package.__path__[0], quiet=1)
    for _ in range(4):
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=os.environ | empty, check=True, capture_output=True)
        runs.append(time.perf_counter() - began)
    warm, alone, both = float(np.median(runs[1:])), times["sampling"], times.sum()
    yield Figure("The whole `zoo fit`, warm", f"{warm:.1f} s", f"Stan's sampling: {alone:.0f} s", alone / warm, 15)
    yield Figure("The same, first run", f"{runs[0]:.1f} s", f"with its compiling: {both:.0f} s", both / runs[0], 6)


def tmb(folder: Path) -> Iterator[Figure]:
    def beside(work: str, target: float, ours: Any, x: np.ndarray, given: dict[str, Any]) -> Figure:
        theirs, (value, slope) = in_r(folder, "tmb.R", "tmb.cpp", {**given, "x": x}), ours(x)
        np.testing.assert_allclose([value, *slope], [theirs["loglik"][0], *theirs["slope"]], rtol=1e-8, atol=1e-6)
        mine, other = seconds((ours, x))[0], theirs["seconds"][0]
        return Figure(f"{work}, one gradient", micro(mine), f"TMB: {micro(other)}", other / mine, target)

    # Once tagged, these fish are only ever heard.
    listening = LONG_LIVED | {"phi": 0.97, "p": np.eye(31)[:, :1] * 0.9, "start": [2000] * 3, "recruits": 0}
    heard = zoo.simulate("multistate", **listening, occasions=31, seed=1)
    for work, target, data in (("Long-lived", 15, long_lived()), ("30 occasions of antennas alone", 1, heard)):
        ours, start = gradient("multistate", data, ml=True, **SETTINGS)
        x = np.random.default_rng(0).normal(0, 0.5, len(start))
        yield beside(work, target, ours, x, {**pooled(data), "sizes": 3, "covariate": [0.0]})

    mass = np.random.default_rng(0).normal(size=9000)
    mass = (mass - mass.mean()) / mass.std()
    phi = 1 / (1 + np.exp(-1 - mass[:, None] / 2))
    data = zoo.simulate("cjs", phi=phi, p=0.5, releases=1000, occasions=10, covariates={"mass": mass}, seed=1)
    given = {
        "sizes": 0,
        "event": data.caught * 1,
        "first": data.first + 1,
        "count": data.counts * 1.0,
        "covariate": mass,
    }
    ours, _ = gradient("cjs", data, ml=True, phi="~ mass")
    yield beside("CJS, a covariate on each of 9,000 animals", 1, ours, np.array([1, 0.5, 0.2]), given)


def forward(alpha: Any, transition: Any, emission: Any, event: np.ndarray, first: np.ndarray) -> Any:
    """Each history's log-probability by a scan over occasions, all histories at once. ``first`` counts from 0."""

    def step(move: Any, shows: Any, seen: Any, at_large: Any, alpha: Any) -> Any:
        return pt.switch(at_large[:, None], (alpha @ move) * shows[seen], alpha)

    at_large = np.arange(1, event.shape[1])[:, None] > first
    sequences = [transition, emission, pt.as_tensor(event.T[1:].astype(np.int64)), pt.as_tensor(at_large)]
    return pt.log(pytensor.scan(step, sequences, [alpha], return_updates=False)[-1].sum(axis=1))


def scan(folder: Path) -> Iterator[Figure]:
    data = long_lived()
    event, first, count = pooled(data).values()
    with pm.Model() as model:
        phi, g, p, a = (
            pm.Uniform(name, shape=shape) for name, shape in zip(NAMES, (3, 2, (7, 3), (7, 3)), strict=True)
        )
        grows = matrix([[1 - g[0], g[0], 0], [0, 1 - g[1], g[1]], [0, 0, 1]])
        move = pt.concatenate([pt.concatenate([phi[:, None] * grows, 1 - phi[:, None]], axis=1), np.eye(4)[3:]])
        p, a = (pt.concatenate([rate, np.zeros((7, 1))], axis=1)[:, None] for rate in (p, a))
        caught = pt.concatenate([1 - p, p * np.eye(3, 4)], axis=1)
        shows = pt.concatenate([caught * (1 - a), caught * a], axis=1)
        released = pt.as_tensor(np.eye(4)[event[np.arange(len(event)), first - 1] - 1])
        pm.Potential("loglik", count @ forward(released, pt.tile(move, (7, 1, 1)), shows, event, first - 1))
    compiled = nutpie.compile_pymc_model(model)
    began = time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, **SAMPLER)
    elapsed = time.perf_counter() - began
    theirs = Posterior(np.hstack([trace.posterior[name].to_numpy().reshape(2000, -1) for name in NAMES]), elapsed)
    yield sampled("multistate", data, NAMES, **SETTINGS).against(theirs, "Long-lived, smallest ESS", "scan", 15)


def migration(folder: Path) -> Iterator[Figure]:
    """The scan is timed from the model's matrices on; the zoo from its parameters, with the priors."""
    b = Builder(lookup("migration"), zoo.simulate("migration", start=6500, recruits=2400, seed=1), {})
    paths, start = b.likelihoods[0].process, starting_draws(b)
    values = [start(tensor)[0] for tensor in (paths.starts, paths.transition[0], paths.emission[0, 1:])]
    starts, *matrices = inputs = [pt.tensor(shape=value.shape) for value in values]
    rows = paths.examples
    each = forward(starts[paths.start_of_row[rows]], *matrices, paths.events[rows], paths.animals.first[rows])
    theirs = pytensor.function(inputs, [paths.counts @ each, *pt.grad(paths.counts @ each, inputs)])
    at_first = start(paths.start.log_chance)[0][paths.start_of_row].sum()
    np.testing.assert_allclose(theirs(*values)[0] + at_first, start(b.loglik).item(), rtol=1e-10)
    mine, other = seconds((start.space.program(b.model.logp()).gradient(), start.points[0]), (theirs, *values))
    yield Figure("`migration`, 21,125 fish, one gradient", micro(mine), f"scan: {micro(other)}", other / mine, 20)
