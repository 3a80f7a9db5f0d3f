"""An entry's observed variables, as PyMC's own functions use them."""

from dataclasses import replace

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import estimate, histories, ml
from scipy import stats

import zoo
from zoo.extend import Likelihood, Parameter
from zoo.modelling.registry import lookup

POOLED = histories("111", "110", "101", "100", "011", "010", freq=[20, 25, 10, 100, 30, 45])
MODE = pytensor.compile.Mode("py", "fast_compile")
PLAIN = {"compile_kwargs": {"mode": MODE}}
AT = {"phi": 0.8, "p": 0.5}
CHANCES = np.repeat([0.16, 0.24, 0.16, 0.44, 0.4, 0.6], POOLED.counts)


def terms(model):
    return model.logp(model.observed_RVs, sum=False)[0].eval(mode=MODE)


def test_a_pooled_history_is_a_point_for_each_animal():
    model = zoo.build("cjs", POOLED)
    trace = az.from_dict({"posterior": {name: np.full((1, 2), value) for name, value in AT.items()}})
    found = pm.compute_log_likelihood(trace, model=model, progressbar=False).log_likelihood["histories"]
    assert found.dims == ("chain", "draw", "histories_point")
    np.testing.assert_allclose(np.exp(found[0, 0]), CHANCES)


def test_do_reaches_the_likelihood_and_the_new_data_through_a_formula():
    model = zoo.build("cjs", POOLED, phi="~ Time")
    np.testing.assert_allclose(np.exp(terms(pm.do(model, {"phi": [0.8, 0.8], "p": 0.5}))), CHANCES)
    sure = pm.do(model, {"phi": [1.0, 0.0], "p": 1.0})
    new = pm.sample_prior_predictive(2, model=sure, random_seed=1).prior_predictive["histories"]
    assert (new[:, :, :155, 1:] == [1, 0]).all()


def test_other_data_are_refused_not_scored_as_the_old():
    model = pm.do(zoo.build("cjs", POOLED), AT)
    own = model.rvs_to_values[model["histories"]].eval(mode=MODE)
    np.testing.assert_allclose(np.exp(pm.logp(model["histories"], own).eval(mode=MODE)), CHANCES)
    with pytest.raises(zoo.DataError, match="For other data"):
        pm.observe(model, {"histories": own[::-1]}).logp()
    value = model["histories"].type()
    total = pytensor.function([value], pm.logp(model["histories"], value).sum(), mode=MODE)
    assert total(own) == pytest.approx(np.log(CHANCES).sum())
    with pytest.raises(zoo.DataError, match="For other data"):
        total(own[::-1])


def test_weighted_points_have_no_gradient_rather_than_a_wrong_one():
    model = zoo.build("cjs", POOLED)
    (points,), phi = model.logp(model.observed_RVs, sum=False), model.value_vars[0]
    at = dict.fromkeys(model.value_vars, 0.3)
    whole = pt.grad(points.sum(), phi).eval(at, mode=MODE)
    assert pt.grad((2 * points).sum(), phi).eval(at, mode=MODE) == pytest.approx(2 * whole)
    with pytest.raises(NotImplementedError, match="can't be weighted"):
        pt.grad(points[:10].sum(), phi).eval(at, mode=MODE)


def test_find_map_with_flat_priors_is_maximum_likelihood_also_after_pickling():
    model = cloudpickle.loads(cloudpickle.dumps(zoo.build("cjs", POOLED)))
    found, fit = (
        pm.find_MAP(model=model, progressbar=False, return_inferencedata=False, jitter=False, **PLAIN),
        ml("cjs", POOLED),
    )
    assert [found["phi"], found["p"]] == pytest.approx([estimate(fit, "phi"), estimate(fit, "p")], abs=1e-4)
    assert found["loglik"] == pytest.approx(fit.loglik)


def test_the_graph_goes_from_the_parameters_to_the_data():
    model = zoo.build("cjs", POOLED, phi="~ Time")
    edges = {tuple(line.split()[::2]) for line in pm.model_to_graphviz(model).source.splitlines() if "->" in line}
    assert {start for start, end in edges if end == "histories"} == {"phi", "p"}
    assert "histories ~ cjs(" in model.str_repr()


@pytest.mark.parametrize("prior", ["LogNormal(6, 1)", "TruncatedNormal(300, 200, upper=600)"])
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_a_prior_on_n_is_drawn_from_and_the_number_seen_is_in_no_point(prior):
    model = zoo.build("closed", POOLED, priors={"N": prior})
    sizes = pm.sample_prior_predictive(500, model=model, var_names=["N"], random_seed=1, **PLAIN).prior["N"]
    whole = stats.lognorm(1, scale=np.exp(6)) if "Log" in prior else stats.truncnorm(-np.inf, 1.5, 300, 200)
    assert stats.kstest(sizes.to_numpy().ravel(), lambda n: 1 - whole.sf(n) / whole.sf(230)).pvalue > 0.01
    given = pm.do(model, {"N": 400.0, "p": 0.5})
    assert terms(given).sum() == pytest.approx(zoo.loglik("closed", POOLED, p=0.5))
    assert given["loglik"].eval(mode=MODE) == pytest.approx(zoo.loglik("closed", POOLED, p=0.5, N=400))


def plug_in(replicates=False, extra=0.0):
    """An entry that says no more than the first release asked of it."""

    def define(b, data):
        share = b.parameter("share")
        points = pm.logp(pm.Binomial.dist(data.seen, share), data.tagged)
        described = {"outcomes": np.column_stack([data.seen, data.tagged]), "given": "the tagged", "name_row": str}
        b.observe(
            Likelihood(total=points.sum() + extra, points=lambda d, at: d(points, at), sample_size=9, **described)
        )
        if replicates:
            labels = data.to_frame()[["day"]]
            b.replicate("tagged", labels, data.tagged, lambda d, chance: chance.binomial(data.seen, d(share)[:, None]))

    data = zoo.Surveys(day=[1, 2], gear=["trap"] * 2, seen=[50, 70], tagged=[5, 9])
    entry = replace(lookup("petersen"), define=define, parameters=[Parameter("share", "tagged")], options=())
    return pm.do(zoo.build(entry, data), {"share": 0.1})


def test_a_plug_in_has_points_and_makes_new_data_if_its_check_of_fit_does():
    np.testing.assert_allclose(terms(plug_in()), stats.binom.logpmf([5, 9], [50, 70], 0.1))
    new = pm.draw(plug_in(replicates=True)["observed"], 400, random_seed=1, mode=MODE)
    np.testing.assert_allclose(new.mean(axis=0), [5, 7], atol=0.5)
    with pytest.raises(zoo.DataError, match="no way to make new data"):
        pm.draw(plug_in()["observed"], mode=MODE)
    with pytest.warns(UserWarning, match="don't add up"):
        terms(plug_in(extra=1.0))
