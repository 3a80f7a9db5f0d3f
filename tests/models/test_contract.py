"""What every entry of the catalogue must do."""

import os
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import INTERPRETED
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from scipy.special import logsumexp

import zoo
from zoo.api.fit import results_of
from zoo.cli.describe import describe
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.modelling.registry import entries

UNCOMPILED = pytensor.compile.Mode("py", "fast_compile")
COMPILED = entries() if os.environ.get("ZOO_COMPILE_ALL") else ["cjs"]  # it takes some ten seconds a model


@pytest.fixture(scope="module", params=entries())
def name(request):
    return request.param


@pytest.fixture(scope="module")
def built(name):
    """The builder, and its starting point."""
    data, options = entries()[name].example()
    b = Builder(entries()[name], data, options)
    return b, starting_draws(b)


@pytest.fixture(scope="module")
def by_ml(name, built):
    return zoo.fit(name, built[0].data, method="ml", starts=2, **entries()[name].example()[1])


def assert_same(a, b):
    assert str(a) == str(b)
    assert str(a.data) == str(b.data)
    pd.testing.assert_frame_equal(a.summary(), b.summary(), check_exact=True)
    pd.testing.assert_frame_equal(a.data.to_frame(), b.data.to_frame())
    xr.testing.assert_equal(a.idata, b.idata)
    assert a.versions == b.versions
    assert zoo.compare({"a": a, "b": b})["delta"].tolist() == [0, 0]


def test_the_example_samples_well_by_default(name, example_fit):
    fit = example_fit(name)
    table = fit.summary()
    assert fit.converged
    assert table["r_hat"].max() < 1.01
    assert not fit.idata.sample_stats["diverging"].any()
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
    assert table.columns[0] == "parameter"
    assert table.columns[-7:].tolist() == ["estimate", "sd", "lower", "upper", "ess", "r_hat", "note"]
    entry = entries()[name]
    declared = {f"{p.name}{suffix}" for p in entry.parameters for suffix in ("", "_coef", "_sd")} | set(entry.derived)
    assert set(table["parameter"]) <= declared
    assert set(table["parameter"]) & set(entry.derived)
    assert np.isfinite(zoo.compare({name: fit})[["waic", "loo", "p_waic"]]).all(axis=None)


def test_the_example_passes_its_checks_and_makes_a_report(name, example_fit, tmp_path):
    checks = example_fit(name).check()
    assert checks.status != "fail"
    assert any("Goodness of fit" in check.name for check in checks)
    example_fit(name).report(tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_saved_fit_opens_whole(name, example_fit, tmp_path):
    example_fit(name).save(tmp_path / "fit.nc")
    assert_same(example_fit(name), zoo.load(tmp_path / "fit.nc"))


def test_maximum_likelihood_agrees_with_sampling_and_is_repeatable(name, by_ml, example_fit, tmp_path):
    fit = by_ml
    assert fit.converged
    found, posterior = fit.summary(), example_fit(name).summary()
    assert found["parameter"].tolist() == posterior["parameter"].tolist()
    plain = found["note"] == ""
    assert ((found["estimate"] - posterior["estimate"]).abs() <= posterior["sd"] + 1e-9)[plain].all()
    fit.save(tmp_path / "fit.nc")
    saved = zoo.load(tmp_path / "fit.nc")
    assert_same(fit, zoo.fit(saved.model, saved.data, method=saved.method, **saved.options))


def test_as_a_part_of_a_pymc_model_it_has_the_same_maximum(name, by_ml):
    options = {key: value for key, value in by_ml.options.items() if key in entries()[name].accepted}
    with pm.Model() as model:
        zoo.add(name, by_ml.data, name="part", **options)
    if any(made.effects for made in results_of(by_ml).built[0].variables.values()):
        with pytest.raises(zoo.DataError, match="random effects"):
            zoo.fit(model, method="ml")
        return
    joint = zoo.fit(model, method="ml", starts=1)
    assert joint.converged
    assert joint.n_parameters <= by_ml.n_parameters  # a part's N is derived, where the entry's may be a parameter
    found, alone = joint.summary(), by_ml.summary()
    found = found[found["parameter"].str.removeprefix("part::").isin(alone["parameter"])].reset_index(drop=True)
    assert found["parameter"].tolist() == ("part::" + alone["parameter"]).tolist()
    near = (0.02 if joint.n_parameters == by_ml.n_parameters else 0.3) * alone["sd"] + 1e-9
    assert ((found["estimate"] - alone["estimate"]).abs() <= near)[alone["note"] == ""].all()


def test_pytensor_agrees_with_the_tape(built):
    b, start = built
    assert not b.model.discrete_value_vars
    assert not any("Scan" in type(v.owner.op).__name__ for v in ancestors([b.loglik]) if v.owner)

    space, logp = start.space, b.model.logp()
    point = space.start + np.random.default_rng(0).uniform(-0.3, 0.3, len(space.start))
    both = pytensor.function(space.inputs, [logp, *pt.grad(logp, space.inputs)], mode=INTERPRETED)
    (value, *gradient), program = both(*space.split(point)), space.program(space.log_posterior)
    for ours in (program.gradient()(point), program.sampling_tape(10**5).gradient()(point)):
        assert ours[0] == pytest.approx(value, rel=1e-9)
        np.testing.assert_allclose(ours[1], np.concatenate([np.ravel(part) for part in gradient]), rtol=1e-7, atol=1e-8)


def test_the_points_add_up_to_the_likelihood(built):
    (b, start), total = built, 0
    for part in b.likelihoods:
        total += part.points(replace(start, integrate=False), slice(None))[0, part.distinct_of_point()].sum()
    assert total == pytest.approx(start(b.loglik).item(), rel=1e-9)


@pytest.fixture
def few_compilers(name):
    """Whatever mode it is given, PyMC makes some functions with the default one."""
    flags = {} if name in COMPILED else {"mode": "FAST_COMPILE"}
    with pytensor.config.change_flags(**flags):
        yield


@pytest.mark.usefixtures("few_compilers")
def test_pymc_samples_the_built_model_and_scores_and_simulates_its_data(name, built):
    data, options = entries()[name].example()
    model, (b, start) = zoo.build(name, data, **options), built
    assert type(model) is pm.Model
    assert set(b.model.named_vars) <= set(model.named_vars)
    logp = rewrite_pregrad(model.logp())
    assert set(logp.owner.inputs) == set(model.value_vars)  # it is one node, so numba has little to compile

    # nutpie samples what is compiled, and PyMC's own NUTS the rest.
    plain = {"compile_kwargs": {"mode": UNCOMPILED}, "model": model}
    compiled = name in COMPILED
    how = {"model": model} if compiled else {"nuts_sampler": "pymc", "nuts": {"max_treedepth": 2}, **plain}
    trace = pm.sample(draws=2, tune=4, chains=1, random_seed=1, quiet=True, compute_convergence_checks=False, **how)

    last = trace.posterior.isel(chain=0, draw=-1)
    free = b.model.free_RVs
    natural = {rv: pt.as_tensor(last[rv.name].to_numpy()) for rv in free}
    to_value = [(b.model.rvs_to_transforms[rv], rv) for rv in free]
    values = [transform.forward(rv, *rv.owner.inputs) if transform else rv for transform, rv in to_value]
    values = pytensor.function([], clone_replace(values, natural), mode=INTERPRETED)()
    point = Draws(start.space, np.concatenate([np.ravel(value) for value in values])[None])
    assert last["loglik"].item() == pytest.approx(point(b.loglik).item(), rel=1e-7)
    sampled = trace.sample_stats["logp" if compiled else "lp"][0, -1].item()
    assert sampled == pytest.approx(point(b.model.logp()).item(), rel=1e-7)

    terms = pm.compute_log_likelihood(trace, extend_inferencedata=False, progressbar=False, **plain)
    assert sum(each[0, -1].sum().item() for each in terms.values()) == pytest.approx(last["loglik"].item())
    after = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False, **plain).posterior_predictive
    before = pm.sample_prior_predictive(1, random_seed=1, **plain).prior_predictive
    for variable, observed in trace.observed_data.items():
        assert after[variable].dims[2:] == before[variable].dims[2:] == observed.dims
        assert not after[variable][0, 0].equals(after[variable][0, 1])


def test_arviz_finds_the_fits_own_loo_and_data_like_the_observed(name, example_fit):
    fit = example_fit(name)
    tree, points = fit.to_arviz(thin=20), results_of(fit).points
    (terms,) = tree.log_likelihood.data_vars.values()
    lppd = logsumexp(terms.to_numpy(), axis=(0, 1)) - np.log(terms[..., 0].size)
    assert lppd == pytest.approx(np.repeat(points["lppd"].to_numpy(), points["count"]), abs=0.3)
    for variable, observed in tree.observed_data.items():
        totals = tree.posterior_predictive[variable].sum(observed.dims)
        assert abs(observed.sum() - totals.mean()) <= 4 * totals.std(), variable
    assert set(tree.prior) == set(tree.posterior)


def test_the_example_survives_its_csv_form_and_is_suggested(name, tmp_path):
    entry = entries()[name]
    data, _ = entry.example()
    data.to_csv(tmp_path / "data.csv")
    layout = {}
    if isinstance(data, zoo.Histories):  # what the plain form doesn't hold
        layout = {
            "antenna": data.heard is not None,
            "intervals": data.intervals,
            "tags": None if data.tags is None else 2,
        }
    again = zoo.read(tmp_path / "data.csv", **layout)
    pd.testing.assert_frame_equal(again.to_frame().astype(object), data.to_frame().astype(object))
    assert again.simulated == data.simulated
    assert zoo.suggest(again).loc[name, "suits"]
    assert all(word in describe(entry) for word in entry.settings)


def test_simulation_is_seeded_and_labelled(name):
    truth = import_module(f"test_{name}").LEAST_TRUTH
    one, same, other = (zoo.simulate(name, **truth, seed=seed) for seed in (1, 1, 2))
    assert one.to_frame().equals(same.to_frame())
    assert not one.to_frame().equals(other.to_frame())
    assert isinstance(one, entries()[name].schema)
    assert str(one).startswith("Simulated")
    assert {key: one.truth[key] for key in truth} == truth
