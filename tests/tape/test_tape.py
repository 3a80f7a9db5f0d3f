"""The tape against PyTensor's own evaluation and gradient."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import assert_recovers, sample
from scipy.special import expit

import zoo
from zoo.modelling.builder import Likelihood
from zoo.modelling.entry import Entry
from zoo.parameters.priors import _DISTRIBUTIONS
from zoo.parameters.variables import Parameter
from zoo.tape.program import Compiled, Inputs, Space, Taped

MIXED = np.array([[0, 1, 2.5], [1, 0, -1]])
GRAPHS = {
    "arithmetic": lambda x: (x + MIXED) * (MIXED - x) / (2 + x**2) - x * MIXED + (1 - x) ** 3,
    "powers": lambda x: pt.exp(x) ** MIXED + 2.0**x + pt.sqrt(pt.abs(x)) + pt.reciprocal(x) + pt.square(x),
    "logs": lambda x: pt.log1p(x**2) + pt.log1mexp(-(x**2)) + pt.expm1(x) + pt.softplus(9 * x) + pt.sigmoid(-9 * x),
    "gammas": lambda x: pt.gammaln(x**2) + pt.gammaln(40 + x),
    "choices": lambda x: pt.switch((x > 0) & ~(x >= 1) | (x < -1), x, x**2) + pt.maximum(x, 0.1) + pt.minimum(x, 0.2),
    "reductions": lambda x: x.sum(axis=0) * x.max(axis=0) + x.prod() + x.max() + x.mean(axis=1)[:, None],
    "running": lambda x: pt.cumsum(x[:, ::-1], axis=1) * pt.cumprod(x, axis=0),
    "products": lambda x: (x @ MIXED.T) @ x + pt.dot(x[0], x[1]) + (pt.stack([x, 2 * x]) @ x.T).sum(),
    "moving": lambda x: pt.concatenate([x.T.ravel()[[5, 0, 0]], [1.0], x[MIXED > 0], pt.stack([x[0, 0], 3.0])]) ** 2,
    "setting": lambda x: pt.set_subtensor(pt.tile(x, (2, 1))[1:3, 0], x[0, 1:] ** 2) * pt.full((4, 3), x[1, 1]),
    "normal": lambda x: (
        pt.erf(x) + pt.erfc(3 * x) + pt.erfcinv(2 * pt.sigmoid(4 * x)) + pt.erfcinv(pt.exp(-200 * x**2))
    ),
    "waves": lambda x: pt.sin(x) * pt.cos(2 * x) + pt.tanh(x) + pt.log10(x**2) + pt.clip(x, -0.3, 0.5) + x.min(axis=0),
    "booleans": lambda x: ((x > 0) + (x > -0.5)).sum() * x + (x > 0).astype("int64") * x + ((x > 0) * (x < 0.5)) * x,
    "adding": lambda x: x[0][[0, 2, 0]].inc(x[1] ** 2) * x[:, 1:].inc(x[0, 0]) + pt.repeat(x, [2, 1], axis=0).sum(),
    "factors": lambda x: pt.linalg.solve_triangular(pt.linalg.cholesky(x.T @ x + np.eye(3)), x.T, lower=True),
    "upper factors": lambda x: pt.linalg.solve_triangular(pt.linalg.cholesky(x.T @ x + np.eye(3), lower=False), x[0]),
    "shares": lambda x: pt.special.softmax(x, axis=1) * MIXED + pt.logsumexp(x, axis=0),
}


def compare(model, tensor):
    space = Space(model)
    point = space.start + np.random.default_rng(0).normal(size=len(space.start))
    (output,) = model.replace_rvs_by_values([tensor])
    slopes = pt.grad(output, space.inputs)
    mode = pytensor.compile.Mode("py", "fast_compile")  # with no rewrites at all, a branch not taken can give NaN
    value, *gradient = pytensor.function(space.inputs, [output, *slopes], mode=mode)(*space.split(point))
    found = Taped(space, output).gradient()(point)
    assert found[0] == pytest.approx(value, rel=1e-11)
    np.testing.assert_allclose(found[1], np.concatenate([np.ravel(g) for g in gradient]), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(name):
    with pm.Model() as model:
        values = GRAPHS[name](pm.Flat("x", shape=(2, 3))).ravel()
    compare(model, (values * (1 + pt.arange(values.shape[0]))).sum())


@pytest.mark.parametrize("name", _DISTRIBUTIONS)
def test_every_prior(name):
    arguments = {
        key: {"lower": -1.0, "upper": 3.0, "a": np.array([1.0, 2, 3])}.get(key, 1.5) for key in _DISTRIBUTIONS[name][0]
    }
    with pm.Model() as model:
        getattr(pm, name)("x", **arguments, shape=(2, 3))
    compare(model, model.logp())


def test_a_gaussian_process():
    with pm.Model() as model:
        covariance = pm.HalfNormal("sd") ** 2 * pm.gp.cov.Matern52(1, pm.Gamma("length", 2, 1))
        for name, whitened in (("f", True), ("g", False)):
            pm.gp.Latent(cov_func=covariance).prior(name, np.arange(5.0)[:, None], reparameterize=whitened)
    compare(model, model.logp() + model["f"].sum())


def test_a_model_with_an_op_that_the_tape_lacks_is_compiled_instead():
    def define(b, data):
        share = (1 + pt.arctan(b.parameter("probit")) / (np.pi / 2)) / 2
        points = pm.logp(pm.Binomial.dist(data.seen, share), data.tagged)
        assert isinstance(Space(b.model).program(points), Compiled)
        outcomes = np.column_stack([data.seen, data.tagged])
        described = {"outcomes": outcomes, "given": "the tagged", "sample_size": 400, "name_row": str}
        b.observe(Likelihood(total=points.sum(), points=lambda draws, part: draws(points, part), **described))

    about = {"title": "Probit", "citation": "None", "assumptions": ["None"], "derived": {}, "point": "a survey"}
    parameters = [Parameter("probit", "the tagged share, transformed", "identity", typical=0)]
    entry = Entry(
        name="probit", **about, schema=zoo.Surveys, parameters=parameters, define=define, simulate=print, example=print
    )
    data = zoo.Surveys(day=[1, 2], gear=["trap"] * 2, seen=[200, 200], tagged=[100, 100])
    assert_recovers(sample(entry, data), probit=0)


def test_a_range_that_always_holds_is_not_checked():
    x = pt.dvector()
    share, start = pt.sigmoid(x), np.array([-800.0, 0.3, 800.0])
    space = Inputs([x], [start])
    checked = space.program(pt.switch((share >= 0) & (share <= 1), share, -np.inf))
    assert len(checked.tape.code[0]) == 1
    np.testing.assert_allclose(checked(start[None])[0], expit(start))
    np.testing.assert_array_equal(space.program((share <= 0) + 2.0 * (x <= 1))(start[None])[0], [3, 2, 0])


def test_exponentials_are_good_to_the_last_bits():
    rng = np.random.default_rng(0)
    odd = [0, -746, -710, -708, 709, 710, 1e300, np.inf, -np.inf, np.nan]
    values = np.concatenate([rng.uniform(-700, 700, 5000), rng.normal(size=5000), odd])
    x = pt.dvector()
    with np.errstate(all="ignore"):
        for ours, theirs in ((pt.exp, np.exp), (pt.sigmoid, expit)):
            found = Inputs([x], [values]).program(ours(x))(values[None])[0]
            np.testing.assert_allclose(found, theirs(values), rtol=6e-16, atol=1e-308)


def test_logarithms_are_good_to_the_last_bits():
    rng = np.random.default_rng(0)
    odd = [0, -1, 1, 5e-324, 1e-305, 1e305, np.inf, np.nan, 0.5**0.5, 2**0.5]
    values = np.concatenate([np.exp(rng.uniform(-690, 690, 5000)), 1 + rng.normal(size=5000) * 1e-3, odd])
    with pm.Model() as model:
        x = pm.Flat("x", shape=len(values))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(Space(model).program(pt.log(x))(values[None])[0], np.log(values), rtol=6e-16)


@pytest.mark.parametrize("name", ["jstl", "multistate", "robust"])
def test_the_paths_kernel_agrees_with_its_unrolled_form(name):
    data, settings = zoo.example(name, settings=True)
    model = zoo.build(name, data, **settings)
    space, logp = Space(model), model["loglik"]
    point = space.start + np.random.default_rng(0).normal(size=len(space.start))
    unrolled, kernel = (Taped(space, logp, unroll) for unroll in (True, False))
    assert (len(unrolled.tape.code[2]), len(kernel.tape.code[2])) == (0, 1)
    for ours, theirs in zip(unrolled.gradient()(point), kernel.gradient()(point), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_an_underflow_in_the_unrolled_form_is_left_to_the_kernel():
    data = zoo.Histories(caught=[[1] + [0] * 20 + [1]])
    assert zoo.loglik("cjs", data, phi=1e-30, p=0.5) == pytest.approx(21 * np.log(0.5e-30))
    model = zoo.build("cjs", data, p=0.5)
    space = Space(model)
    assert space.program(model["loglik"])(np.array([[-70.0]])).item() == pytest.approx(21 * (np.log(0.5) - 70))
