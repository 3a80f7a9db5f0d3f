"""The diagnostics are ArviZ's, and a run that falls just short is made again."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import sample
from scipy.signal import lfilter

import zoo
from zoo.inference import nuts
from zoo.inference.mixing import mixing


@pytest.mark.parametrize("draws", [10, 201, 1000])
def test_r_hat_and_both_effective_sample_sizes_are_arvizs(draws):
    noise = np.random.default_rng(0).normal(size=(4, 3, draws))
    values = np.array([lfilter([1], [1, -rho], each) for rho, each in zip([-0.5, 0, 0.7, 0.995], noise, strict=True)])
    values = np.concatenate([values, values[2:3].round(), values[1:2] + np.arange(3)[:, None]])
    found = mixing(values.reshape(len(values), -1).T, 3)
    np.testing.assert_allclose(found.r_hat, array_stats.rhat(values))
    np.testing.assert_allclose(found.ess, array_stats.ess(values))
    np.testing.assert_allclose(found.ess_tail, array_stats.ess(values, method="tail", prob=0.05))


def test_a_value_that_does_not_vary_has_no_diagnostics():
    found = mixing(np.column_stack([np.ones(100), np.full(100, np.inf)]), 2)
    assert np.isnan([found.r_hat, found.ess, found.ess_tail]).all()


def test_a_short_run_is_made_longer_only_if_no_length_was_named(monkeypatch):
    data = zoo.example("cjs")
    monkeypatch.setattr(nuts, "LEAST_ESS", 1500)
    fit = sample("cjs", data, chains=1)
    assert fit.converged
    assert fit.options["draws"] == fit.idata.posterior.sizes["draw"] > 1000
    assert f"draws={fit.options['draws']}" in fit.notes[-1]
    assert zoo.fit("cjs", data, progress=False, **fit.options).summary().equals(fit.summary())
    with pytest.warns(zoo.FitWarning, match="effective sample size"):
        sample("cjs", data, chains=1, draws=1000)


def test_tails_that_mix_badly_are_a_problem_though_the_bulk_is_fine():
    rng = np.random.default_rng(0)
    values = np.sort(rng.normal(size=(4, 2000)))
    for chain in values:  # the highest come in four spells, and the rest in no order
        spells = np.split(rng.permutation(chain[-120:]), 4)
        rest = np.split(rng.permutation(chain[:-120]), 4)
        chain[:] = np.concatenate([part for pair in zip(rest, spells, strict=True) for part in pair])
    found = mixing(values.reshape(-1, 1), 4)
    run = nuts._Run(None, {"diverging": np.zeros(1)}, {}, {}, {"x": found})
    assert found.ess > 400
    assert ["in the tails" in problem for problem in nuts._problems(run)] == [True]
