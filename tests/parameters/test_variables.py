"""A design as PyMC variables."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from zoo.parameters.cells import Cells, Variable
from zoo.parameters.design import Design
from zoo.parameters.priors import Priors
from zoo.parameters.variables import Parameter, Variables
from zoo.tape.program import Space


def test_variables_that_help_the_sampler_leave_the_prior_as_it_is():
    groups = {"group": Variable.factor(["a", "b", "c"])}
    with pm.Model() as model:
        helped = Cells((3,), groups, information=np.array([0, 5, 400]))
        rate = Variables(Parameter("rate", ""), Design("rate", "~ (1 | group)", [], helped), Priors({}, {})).tensor
        size = Parameter("size", "", "log", prior="LogNormal(3, 0.5)", typical=20)
        helped = Cells((3,), groups, offset=2 * rate)
        sizes = Variables(size, Design("size", "~ group", [], helped), Priors({}, {})).tensor
    space, rng = Space(model), np.random.default_rng(0)
    plain = [model["rate_coef"], pt.log(model["rate_sd"]), pt.log(rate / (1 - rate)), pt.log(sizes)]
    plain = space.program(pt.concatenate([part.ravel() for part in plain]))
    for point in rng.normal(size=(3, 8)):
        (mean, log_sd), logits, logs = np.split(plain(point[None])[0], [2, 5])
        jacobian = (plain(point + 1e-6 * np.eye(8)) - plain(point - 1e-6 * np.eye(8))) / 2e-6
        expected = stats.logistic.logpdf(mean) + stats.halfnorm.logpdf(np.exp(log_sd)) + log_sd
        expected += stats.norm.logpdf(logits, mean, np.exp(log_sd)).sum() + stats.norm.logpdf(logs, 3, 0.5).sum()
        assert space.program(model.logp())(point[None]).item() == pytest.approx(
            expected + np.linalg.slogdet(jacobian)[1]
        )
