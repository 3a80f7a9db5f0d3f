"""What every entry of the catalogue must do."""

import os
from importlib import import_module

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import INTERPRETED
from pytensor.graph.traversal import ancestors

import zoo
from zoo.cli.describe import describe
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.registry import entries

pytestmark = pytest.mark.parametrize("name", entries())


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


def test_maximum_likelihood_agrees_with_sampling_and_is_repeatable(name, example_fit, tmp_path):
    data, options = entries()[name].example()
    fit = zoo.fit(name, data, method="ml", **options)
    assert fit.converged
    found, posterior = fit.summary(), example_fit(name).summary()
    assert found["parameter"].tolist() == posterior["parameter"].tolist()
    plain = found["note"] == ""
    assert ((found["estimate"] - posterior["estimate"]).abs() <= posterior["sd"] + 1e-9)[plain].all()
    fit.save(tmp_path / "fit.nc")
    saved = zoo.load(tmp_path / "fit.nc")
    assert_same(fit, zoo.fit(saved.model, saved.data, method=saved.method, **saved.options))


def test_the_model_is_plain_pymc_and_pymc_agrees_with_the_tape(name):
    data, options = entries()[name].example()
    b = Builder(entries()[name], data, options)
    assert type(zoo.build(name, data, **options)) is pm.Model
    assert not b.model.discrete_value_vars
    assert not any("Scan" in type(v.owner.op).__name__ for v in ancestors([b.loglik]) if v.owner)

    space, logp = starting_draws(b).space, b.model.logp()
    point = space.start + np.random.default_rng(0).uniform(-0.3, 0.3, len(space.start))
    both = pytensor.function(space.inputs, [logp, *pt.grad(logp, space.inputs)], mode=INTERPRETED)
    (value, *gradient), ours = both(*space.split(point)), space.program(logp).gradient()(point)
    assert ours[0] == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(ours[1], np.concatenate([np.ravel(part) for part in gradient]), rtol=1e-7, atol=1e-8)

    # PyTensor can take minutes to compile a model, so here one model of each kernel is sampled.
    if name in ("cjs", "batch") or os.environ.get("ZOO_COMPILE_ALL"):
        trace = pm.sample(model=b.model, draws=20, tune=30, chains=1, random_seed=1, progressbar=False, quiet=True)
        last, point = trace.posterior.isel(chain=0, draw=-1), []
        for rv in b.model.free_RVs:
            transform, value = b.model.rvs_to_transforms[rv], last[rv.name].to_numpy()
            point.append(transform.forward(value, *rv.owner.inputs).eval(mode=INTERPRETED) if transform else value)
        ours = space.program(logp).gradient()(np.concatenate([np.ravel(part) for part in point]))[0]
        assert ours == pytest.approx(float(trace.sample_stats["logp"][0, -1]), rel=1e-9)


def test_the_points_add_up_to_the_likelihood(name):
    data, options = entries()[name].example()
    b = Builder(entries()[name], data, options)
    start, total = starting_draws(b), 0
    for part in b.likelihoods:
        points = part.points(start, slice(None))[0]
        total += points.sum() if part.counts is None else points[part.point_of_row] @ part.counts
    assert total == pytest.approx(start(b.loglik).item(), rel=1e-9)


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
