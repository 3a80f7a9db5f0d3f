"""Terms that are alike run in lanes, and give what the plain tape gives."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import zoo
from zoo.kernels import lanes
from zoo.tape.program import Inputs, Space

X = np.random.default_rng(0).normal(size=1500)
TERMS = {
    "functions": lambda a: pt.log1mexp(-pt.exp(a[0] * X)) + pt.sigmoid(a[1] + X) / pt.sqrt(a[2] ** 2 + X**2),
    "powers": lambda a: pt.log1p(pt.sigmoid(a[0] + a[1] * X) ** np.abs(X)) + (a[2] - X) ** 3,
    "a branch not taken": lambda a: pt.switch(a[0] + X > 0, pt.log(pt.maximum(a[0] + X, 0)), a[1] * X) * a[2],
    "a value used twice": lambda a: pt.sin(pt.exp(a[0] * X) + (pt.exp(a[0] * X) + a[1] * X) * (a[1] * X)) * X,
    "all but certain": lambda a: pt.log1mexp(-pt.exp(a[0] * X - 9 * (np.arange(len(X)) < 99))) * a[1],
    "no probability": lambda a: pt.log(pt.maximum(pt.sin(a[0] * X), 0)) + pt.exp(a[1] * X),
}


Y = np.random.default_rng(1).normal(size=len(X))
COUNTS = 1.0 + np.arange(len(X)) % 3
COMPILED = {
    "logits with a part in common": lambda a: pt.log(
        pt.sigmoid(a[0] + a[2] * X) * pt.sigmoid(a[1] + a[2] * X) + 0.1 * pt.sigmoid(a[0] * Y)
    ),
    "two covariates": lambda a: pt.sigmoid(a[0] + a[1] * X + a[2] * Y) * pt.sigmoid(a[1] * X + a[2] * Y) ** np.abs(X),
    "counted more than once": lambda a: COUNTS * pt.log(pt.sigmoid(a[0] + a[1] * X) * pt.sigmoid(a[2] * Y)),
    "quotients": lambda a: pt.log(pt.exp(a[0] * X) / (1 + pt.exp(a[0] * X) + pt.exp(a[1] + a[2] * Y))),
}


def assert_same_in_lanes(program, point):
    assert program.gradient_tape.size < program.tape.size / 2
    value, gradient = program.tape.gradient()(point)
    for tape in (program.gradient_tape, program.sampling_tape(10**6)):
        ours = tape.gradient()(point)
        np.testing.assert_allclose(ours[0], value, rtol=1e-10, atol=1e-10)
        if np.isfinite(value):
            np.testing.assert_allclose(ours[1], gradient, rtol=1e-10, atol=1e-10)
    assert not program.space.notes


@pytest.mark.parametrize("name", COMPILED)
def test_machine_code_near_and_far(name):
    a = pt.dvector()
    program = Inputs([a], [np.zeros(3)]).program(COMPILED[name](a).sum())
    for point in ([0.4, -0.7, 1.3], [9, -12, 4], [-400, 1, 2], [1, -650, -1], [1, 2, 150], [np.nan, 1, 1]):
        assert_same_in_lanes(program, np.array(point, float))

    # With the interpreter's instructions wiped, only the machine code can give the answer.
    tape, point = program.sampling_tape(10**6), np.array([0.4, -0.7, 1.3])
    lanes.group_at.py_func(tape.code[3], 0)[1].reshape(-1, 5)[:, 2] = lanes.ZEROS
    assert tape.gradient()(point)[0] == pytest.approx(program.tape.gradient()(point)[0], rel=1e-12)


def test_a_short_run_compiles_nothing():
    a = pt.dvector()
    program = Inputs([a], [np.zeros(3)]).program(COMPILED["quotients"](a).sum())
    assert program.sampling_tape(100).code[3][lanes.MACHINE_CODE] == 0


@pytest.mark.parametrize("name", TERMS)
def test_terms(name):
    a = pt.dvector()
    program = Inputs([a], [np.zeros(3)]).program(TERMS[name](a).sum() - 3 * a.prod() + 2)
    point = np.array([0.4, -0.7, 1.3])
    assert_same_in_lanes(program, point)
    # The lanes' interpreter has the plain tape's gradient even where there is no probability.
    np.testing.assert_allclose(program.gradient()(point)[1], program.tape.gradient()(point)[1], rtol=1e-10, atol=1e-10)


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
