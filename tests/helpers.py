from itertools import product

import numpy as np
import pandas as pd
from pytensor.compile import Mode

import zoo
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup

INTERPRETED = Mode("py", None)  # PyTensor's own evaluation, with nothing compiled


def histories(*ch, freq=None, covariates=None, **options):
    table = pd.DataFrame({"ch": ch, **({} if freq is None else {"freq": freq}), **(covariates or {})})
    return zoo.read(table, **options)


def every_history(occasions, codes="01"):
    return ["".join(cells) for cells in product(codes, repeat=occasions)]


def probability(model, data, **values):
    return np.exp(zoo.loglik(model, data, **values))


def sample(model, data, **settings):
    return zoo.fit(model, data, **{"seed": 1, "progress": False, **settings})


def ml(model, data, **settings):
    return zoo.fit(model, data, method="ml", **settings)


def rows(fit, parameter):
    table = fit.summary()
    return table[table["parameter"] == parameter].reset_index(drop=True)


def estimate(fit, parameter):
    return rows(fit, parameter)["estimate"].item()


def assert_recovers(fit, **truth):
    """Each estimate is within four of its standard errors of the truth."""
    assert fit.converged
    for name, value in truth.items():
        found = rows(fit, name)
        assert len(found) == np.size(value), name
        assert (np.abs(found["estimate"] - np.ravel(value)) <= 4 * found["sd"]).all(), (name, value, found)


def assert_gradient(model, data, **settings):
    """Of the log-posterior, against central differences, at points away from the start."""
    b = Builder(lookup(model), data, settings)
    space = starting_draws(b).space
    function, rng = space.program(b.model.logp()).gradient(), np.random.default_rng(0)
    for _ in range(3):
        point = space.start + rng.uniform(-1, 1, len(space.start))
        steps = 1e-5 * np.eye(len(point))
        differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(function(point)[1], differences, rtol=1e-5, atol=1e-5)


def pointwise(model, data, **values):
    """The log-likelihood of each point, or of each row where rows are pooled, with every parameter given."""
    b = Builder(lookup(model), data, values)
    by_point = [(part.points(starting_draws(b), slice(None))[0], part.point_of_row) for part in b.likelihoods]
    return np.concatenate([points if of_row is None else points[of_row] for points, of_row in by_point])
