"""The linear predictor: what its default priors don't depend on, and the hooks that models use."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import INTERPRETED, ml, rows, sample
from scipy import stats
from scipy.special import expit, logit

import zoo
from zoo.parameters.cells import Cells, Variable, over_time
from zoo.parameters.design import Design
from zoo.parameters.priors import Priors
from zoo.parameters.variables import Parameter, Variables
from zoo.tape.program import Space

RNG = np.random.default_rng(0)
X, Y, FLOOD = RNG.uniform(1, 3, 12), RNG.normal(size=12), np.arange(12) % 3 == 0
GROUP = Variable.factor(["a", "b"] * 6)


def made(formula, parameter=None, priors=None, defaults="0.2", **covariates):
    """The variables' space, and a function from its points to the log prior and the values."""
    numbers = {
        name: Variable.of(values) for name, values in {"x": X, "y": Y, "flood": 1.0 * FLOOD, **covariates}.items()
    }
    design = Design("rate", formula, [], Cells((12,), {"group": GROUP, **numbers}), defaults)
    with pm.Model() as model:
        variables = Variables(parameter or Parameter("rate", ""), design, Priors(priors or {}, {}))
    return model, variables


def prior_and_values(model, variables):
    """At the same steps from the start. Where these agree, so does the posterior for any data."""
    space = Space(model)
    points = space.start + np.random.default_rng(1).normal(size=(3, len(space.start)))
    return space.program(pt.concatenate([model.logp()[None], variables.tensor]))(points)


OTHER_UNITS = {"x": 1000 * X + 273, "y": Y / 50 - 3, "flood": 1 + 99.0 * FLOOD}


@pytest.mark.parametrize(
    ("formula", "other"),
    [
        ("~ x + flood", OTHER_UNITS),
        ("~ group * x * y", OTHER_UNITS),
        ("~ 0 + group + group:x + flood", OTHER_UNITS),
        ("~ I(x^3) + I(x^2) + x + x:flood + flood", OTHER_UNITS),
        ("~ poly(x, 2) + group * ns(y, 2)", OTHER_UNITS),
        ("~ log(x) + I(log(x)^2)", {"x": 1000 * X}),
        ("~ y + offset(log(x)), link=cloglog", {"x": 60 * X}),
        ("~ (0 + x | group)", {"x": 1000 * X}),
    ],
)
def test_no_unit_or_origin_changes_the_default_prior(formula, other):
    before, after = prior_and_values(*made(formula)), prior_and_values(*made(formula, **other))
    np.testing.assert_allclose(after, before, rtol=1e-5)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_nor_with_another_link(link):
    parameter = Parameter("rate", "", link, prior={"log": "LogNormal(4, 3)", "identity": "Normal(50, 30)"}[link])
    model, variables = made("~ x * group", parameter)
    other = made("~ x * group", parameter, **OTHER_UNITS)
    np.testing.assert_allclose(prior_and_values(*other), prior_and_values(model, variables))
    assert variables.described[0][1].startswith("Normal(mu=4, sigma=3)" if link == "log" else "Normal(mu=50, sigma=30)")
    assert f"is {2 if link == 'log' else 30} for a change of" in variables.described[1][1]


def test_a_covariate_with_two_values_has_a_factors_prior():
    assert made("~ flood", flood=5.0 * FLOOD)[1].described[1][1].startswith("Normal(mu=0, sigma=0.4)")


def test_the_released_prior_is_for_each_unit():
    assert made("~ x", defaults="0.1", x=X / 100)[1].described[1][1] == "Normal(mu=0, sigma=2)"


@pytest.mark.parametrize("term", ["Intercept", "x", "group[b]", "x:group[b]"])
def test_a_prior_that_is_given_is_on_the_coefficient_as_written(term):
    model, variables = made("~ x * group", priors={f"rate_coef[{term}]": "Uniform(0.499, 0.501)"}, x=X + 2)
    space = Space(model)
    both = space.program(pt.concatenate([model["rate_coef"], variables.tensor]))(RNG.normal(size=(5, 4)))
    assert both[:, variables.design.terms.index(term)] == pytest.approx(0.5, abs=0.001)
    written = np.column_stack([np.ones(12), X + 2, GROUP.values, (X + 2) * GROUP.values])
    np.testing.assert_allclose(both[:, 4:], expit(both[:, :4] @ written.T))


def test_a_slope_is_the_same_in_metres_and_in_centimetres():
    metres = np.random.default_rng(2).normal(0.5, 0.06, 400).round(2)
    lengths = pd.DataFrame({"m": metres, "cm": 100 * metres})
    phi = expit(16 * (metres[:, None] - 0.47))
    data = zoo.simulate("cjs", phi=phi, p=0.6, releases=100, occasions=5, covariates=lengths, seed=1)
    best = rows(ml("cjs", data, phi="~ m", starts=1), "phi_coef").loc[1]
    for formula, factor in (("~ m", 1), ("~ cm", 100)):
        slope = rows(sample("cjs", data, phi=formula, chains=2, tune=300, cores=1), "phi_coef").loc[1]
        assert factor * slope["estimate"] == pytest.approx(best["estimate"], abs=0.25 * best["sd"])
        assert slope["note"] == ""


@pytest.mark.parametrize("link", ["logit", "cloglog", "loglog", "probit"])
def test_the_default_intercept_is_uniform_as_a_probability(link):
    model, variables = made(f"~ x, link={link}", x=np.tile([1.0, 2, 3], 4))
    space, steps = Space(model), np.linspace(-4, 4, 9)
    found = space.program(pt.stack([model.logp(), variables.tensor[1]]))(np.column_stack([steps, 0 * steps + 0.3]))
    np.testing.assert_allclose(found[:, 1], expit(steps))
    np.testing.assert_allclose(found[:, 0], stats.logistic.logpdf(steps) + stats.norm.logpdf(0.3, 0, 2))


def test_setting_the_coefficients_or_the_values_reaches_what_is_built_on_them():
    model, variables = made("~ x + I(x^2)")
    with model:
        pm.Deterministic("built", variables.tensor)
    anywhere = {"rate_beta_1": [0.3], "rate_beta_2": [1.0, -2.0]}
    for name, value, expected in (
        ("rate_coef", np.array([1.0, -2, 0.5]), expit(1 - 2 * X + X**2 / 2)),
        ("rate", np.sort(X) / 4, X / 4),
    ):
        changed = pm.do(model, {name: value})
        at = {changed[key]: point for key, point in anywhere.items()}
        np.testing.assert_allclose(changed["built"].eval(at, mode=INTERPRETED, on_unused_input="ignore"), expected)


@pytest.mark.parametrize("priors", [None, Priors({}, {})])
def test_an_integrated_effect_sits_at_its_nodes(priors):
    nodes = np.array([[0.0], [-1], [2]])
    cells = Cells((3,), {"id": Variable.factor(range(3))}, nodes={"p": nodes}).by(2, sex=Variable.factor(["f", "m"]))
    with pm.Model() as model:
        variables = Variables(Parameter("p", ""), Design("p", "~ sex + (1 | id)", [], cells), priors)
    both = pt.concatenate([variables.own_sds[0][None], model["p"], variables.tensor.ravel()])
    sd, shown, values = np.split(Space(model).program(both)(RNG.normal(size=(1, 3)))[0], [1, 3])
    np.testing.assert_allclose(logit(values).reshape(3, 2), logit(shown) + sd * nodes)
    assert variables.quantities[0].labels.to_dict("list") == {"sex": ["f", "m"]}
    assert not variables.effects


@pytest.mark.parametrize("priors", [None, Priors({}, {})])
@pytest.mark.parametrize("formula", ["~ mixture", "~ 0 + mixture"])
def test_hidden_classes_keep_their_order(formula, priors):
    cells = Cells((3,), {"mixture": Variable.factor([1, 2, 3])}, rising={"p": "mixture"})
    with pm.Model() as model:
        variables = Variables(Parameter("p", ""), Design("p", formula, [], cells), priors)
    values = Space(model).program(variables.tensor)(RNG.normal(size=(40, 3)))
    assert (np.diff(values) > 0).all()
    assert values[:, 0].min() < 0.5 < values[:, 0].max()


@pytest.mark.parametrize("formula", ["~ 1", "~ Time"])
@pytest.mark.parametrize("days", [1 / 12, 30])
def test_the_default_prior_of_survival_is_uniform_over_an_interval_in_any_unit_of_time(formula, days):
    def over_the_middle_interval(**settings):
        cells = over_time(pd.DataFrame(index=range(4)), days * np.arange(4), slice(None, -1))
        design = Design("phi", formula, [], cells.per_time(np.full(3, days)), **settings)
        with pm.Model():
            phi = Variables(Parameter("phi", ""), design, Priors({}, {})).tensor
        return pm.draw(phi[1] ** days, 1000, random_seed=1, mode=INTERPRETED)

    assert stats.kstest(over_the_middle_interval(), "uniform").pvalue > 0.01
    assert stats.kstest(over_the_middle_interval(defaults="0.1") ** (1 / days), "uniform").pvalue > 0.01
