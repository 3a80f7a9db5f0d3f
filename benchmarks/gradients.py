"""One value and gradient of the likelihood, beside TMB and pytensor.scan."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import individuals
import numpy as np
import pytensor
import pytensor.tensor as pt
from measuring import PEERS, Figure, in_r, micro, seconds
from samplers import SETTINGS, long_lived, pooled
from scipy.special import logit

import zoo
from zoo.inference.evaluation import Evaluator, starting_draws
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.registry import lookup
from zoo.models.antennas.multistate import LONG_LIVED

CJS, PLACES, ANTENNAS = range(3)  # the models of tmb.cpp
ANIMALS = 9000

type Links = Callable[[Values], list[np.ndarray]]  # TMB's parameters by point, from the zoo's quantities


def _beside_tmb(folder: Path, work: str, b: Builder, links: Links, given: dict[str, Any]) -> Figure:
    """Each has parameters of its own, so TMB's gradient is carried over by the chain rule before they are compared."""
    space = starting_draws(b).space
    ours = space.program(b.loglik).gradient()
    point = np.random.default_rng(0).normal(0, 0.5, len(space.start))
    steps = 1e-5 * np.eye(len(point))
    near = np.hstack(links(Evaluator(b).parameters(Draws(space, np.vstack([point, point + steps, point - steps])))))
    up, down = np.split(near[1:], 2)

    theirs, (value, slope) = in_r(folder, "tmb.R", "tmb.cpp", {**given, "x": near[0]}), ours(point)
    np.testing.assert_allclose(value, theirs["loglik"][0], rtol=1e-10)
    np.testing.assert_allclose(slope, (up - down) / 2e-5 @ theirs["slope"], rtol=1e-6, atol=1e-5)
    mine, other = seconds((ours, point))[0], theirs["seconds"][0]
    return Figure(work, micro(mine), f"TMB: {micro(other)}", other / mine)


def tmb(folder: Path) -> Iterator[Figure]:
    def rates(values: Values) -> list[np.ndarray]:
        return [logit(values[name]) for name in ("phi", "growth", "p", "p_antenna")]

    def with_slope(values: Values) -> list[np.ndarray]:
        return [values["phi_coef"], *([np.log(values["psi"])] if "psi" in values else []), logit(values["p"])]

    # Once tagged, these fish are only ever heard.
    listening = LONG_LIVED | {"phi": 0.97, "p": np.eye(31)[:, :1] * 0.9, "start": [2000] * 3, "recruits": 0}
    heard = zoo.simulate("multistate", **listening, occasions=31, seed=1)
    for work, data in (("Long-lived", long_lived()), ("30 occasions of antennas alone", heard)):
        given = {**pooled(data), "model": ANTENNAS, "covariate": np.zeros((1, 1))}
        yield _beside_tmb(folder, work, Builder(lookup("multistate"), data, SETTINGS, ml=True), rates, given)

    for work, model, data, formula in (
        ('`phi="~ x"`', "cjs", individuals.birds(ANIMALS), "~ x"),
        ('`phi="~ time + x"`', "cjs", individuals.birds(ANIMALS), "~ time + x"),
        ("`x` changes with time", "cjs", individuals.birds(ANIMALS, changing=True), "~ x"),
        ("three states", "multistate", individuals.movers(ANIMALS), "~ x"),
    ):
        given = {
            "model": CJS if model == "cjs" else PLACES,
            "event": data.caught * (1 if model == "cjs" else data.state + 1),
            "first": data.first + 1,
            "count": data.counts * 1.0,
            "covariate": data.covariates.to_numpy(float),
        }
        b = Builder(lookup(model), data, {"phi": formula}, ml=True)
        yield _beside_tmb(folder, f"A covariate on each of {ANIMALS:,} animals, {work}", b, with_slope, given)


def migration(folder: Path) -> Iterator[Figure]:
    """The scan is timed from the model's matrices on; the zoo from its parameters, with the priors."""
    sys.path.append(str(PEERS))
    from by_scan import forward

    b = Builder(lookup("migration"), zoo.simulate("migration", start=6500, recruits=2400, seed=1), {})
    paths, start = b.likelihoods[0].process, starting_draws(b)
    values = [start(tensor)[0] for tensor in (paths.starts, paths.transition[0], paths.emission[0, 1:])]
    starts, *matrices = inputs = [pt.tensor(shape=value.shape) for value in values]
    rows = paths.examples
    each = forward(starts[paths.start_of_row[rows]], *matrices, paths.events[rows], paths.animals.first[rows])
    theirs = pytensor.function(inputs, [paths.counts @ each, *pt.grad(paths.counts @ each, inputs)])
    at_first = start(paths.start.log_chance)[0][paths.start_of_row].sum()
    np.testing.assert_allclose(theirs(*values)[0] + at_first, start(b.loglik).item(), rtol=1e-10)
    mine, other = seconds(
        (start.space.program(start.space.log_posterior).gradient(), start.points[0]), (theirs, *values)
    )
    yield Figure(f"`migration`, {paths.counts.sum():,.0f} fish", micro(mine), f"scan: {micro(other)}", other / mine)
