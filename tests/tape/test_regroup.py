"""Terms that are alike run in lanes, and give what the plain tape gives."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import zoo
from zoo.tape.program import Inputs, Space

X = np.random.default_rng(0).normal(size=1500)
TERMS = {
    "functions": lambda a: pt.log1mexp(-pt.exp(a[0] * X)) + pt.sigmoid(a[1] + X) / pt.sqrt(a[2] ** 2 + X**2),
    "powers": lambda a: pt.log1p(pt.sigmoid(a[0] + a[1] * X) ** np.abs(X)) + (a[2] - X) ** 3,
    "a branch not taken": lambda a: pt.switch(a[0] + X > 0, pt.log(pt.maximum(a[0] + X, 0)), a[1] * X) * a[2],
    "a value used twice": lambda a: pt.sin(pt.exp(a[0] * X) + (pt.exp(a[0] * X) + a[1] * X) * (a[1] * X)) * X,
    "no probability": lambda a: pt.log(pt.maximum(pt.sin(a[0] * X), 0)) + pt.exp(a[1] * X),
}


def assert_same_in_lanes(program, point):
    assert program.gradient_tape.size < program.tape.size / 2
    for ours, plain in zip(program.gradient()(point), program.tape.gradient()(point), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("name", TERMS)
def test_terms(name):
    a = pt.dvector()
    program = Inputs([a], [np.zeros(3)]).program(TERMS[name](a).sum() - 3 * a.prod() + 2)
    assert_same_in_lanes(program, np.array([0.4, -0.7, 1.3]))


@pytest.mark.parametrize(
    ("model", "truth", "formulas"),
    [
        ("cjs", {"releases": 500, "intervals": [1, 0.5, 2], "removal": 0.1}, {"phi": "~ time + x", "p": "~ x + sex"}),
        ("popan", {"N": 1500}, {"phi": "~ x"}),
    ],
)
def test_a_covariate_on_each_animal(model, truth, formulas):
    covariates = pd.DataFrame({"x": X, "sex": np.resize(["f", "m"], len(X))})
    data = zoo.simulate(model, phi=0.7, p=0.5, occasions=4, covariates=covariates, **truth, seed=1)
    built = zoo.build(model, data, **formulas)
    space = Space(built)
    assert_same_in_lanes(space.program(built["loglik"]), np.random.default_rng(1).normal(size=len(space.start)))
